-- Large arrays, which an owner stores once however many of its records need them.
--
-- Each lies in pieces:TOKEN, under the token of the upload that brought it. A record's `arrays` is
-- a JSON object of their stand-ins by digest.

-- How often the sweep checks that the record behind a use of arrays is still there.
local AUDIT_SECONDS = 3600

-- The array's stand-in, and how many records need it. Nil if the owner has no such array.
local function find_array(owner, digest)
  local entry = redis.call('HGET', key('arrays', owner), digest)
  if not entry then return nil end
  local users, stand_in = entry:match('^(%d+) (.+)$')
  return stand_in, tonumber(users)
end

local function token_of(stand_in)
  return stand_in:match('^QPP(%x+)')
end

-- Its pieces, their key, and its entry in arrays:OWNER.
local function array_cost(stand_in)
  return { stored = select(2, pieces_of(stand_in)) + 2 * ENTRY_OVERHEAD, reserved = 0 }
end

-- The member of array_uses, which says all that is needed to end the use without the record.
local function array_use(record)
  return cjson.encode({ record.id, record.owner, record.arrays })
end

-- `arrays` is a list of { digest, upload }, where an upload is the stand-in of pieces just sent.
local function use_arrays(record, arrays)
  local stand_ins = {}
  for _, array in ipairs(arrays) do
    local stand_in, users = find_array(record.owner, array.digest)
    if not stand_in then
      stand_in, users = array.upload, 0
      redis.call('PERSIST', key('pieces', token_of(stand_in)))
      charge(record.owner, NO_COST, array_cost(stand_in))
    end
    redis.call('HSET', key('arrays', record.owner), array.digest, (users + 1) .. ' ' .. stand_in)
    stand_ins[array.digest] = stand_in
  end
  update(record, { arrays = cjson.encode(stand_ins) })
  local use = array_use(record)
  redis.call('ZADD', key('array_uses'), after(AUDIT_SECONDS), use)
  add_bytes(record, use)
end

local function end_array_use(use)
  if redis.call('ZREM', key('array_uses'), use) == 0 then return end
  local _, owner, arrays = unpack(cjson.decode(use))
  for digest in pairs(cjson.decode(arrays)) do
    local stand_in, users = find_array(owner, digest)
    if users and users > 1 then
      redis.call('HSET', key('arrays', owner), digest, (users - 1) .. ' ' .. stand_in)
    elseif users then
      redis.call('HDEL', key('arrays', owner), digest)
      redis.call('UNLINK', key('pieces', token_of(stand_in)))
      charge(owner, array_cost(stand_in), NO_COST)
    end
  end
end

-- An upload is spare if its submission was refused, or if another brought the same array first.
local function drop_spare_uploads(owner, arrays)
  for _, array in ipairs(arrays) do
    if array.upload and array.upload ~= find_array(owner, array.digest) then
      redis.call('UNLINK', key('pieces', token_of(array.upload)))
    end
  end
end

-- During an upgrade, a replica of format 2 may remove a record and know nothing of its arrays.
-- Returns whether more uses may be due.
local function audit_array_uses(bound)
  local uses = up_to(key('array_uses'), whole(now), bound)
  for _, use in ipairs(uses) do
    if load(cjson.decode(use)[1]) then
      redis.call('ZADD', key('array_uses'), after(AUDIT_SECONDS), use)
    else
      end_array_use(use)
    end
  end
  return #uses == bound
end
