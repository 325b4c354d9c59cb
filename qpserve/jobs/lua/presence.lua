-- ARGV: a worker as `ready` lists it, 1 if it is ready, lease seconds, and holders of leases to renew
redis.call('ZADD', key('ready'), ARGV[2] == '1' and after(ARGV[3]) or 0, ARGV[1])
for at = 4, #ARGV do
  local id = redis.call('HGET', key('holders'), ARGV[at])
  if id then redis.call('ZADD', key('running'), after(ARGV[3]), id) end
end
return 1
