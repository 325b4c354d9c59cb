-- The worker, if there is one, learns of it on its next heartbeat. A running search is left for
-- that worker to end, with its best point, unless the cancellation is to be at once. Then, as
-- when it is queued, it keeps the last point that was stored.
-- ARGV: id, kind, owner, 1 for at once
local record = load_own(ARGV[1], ARGV[2], ARGV[3])
if not record then return false end
if record.state == 'running' and record.is_search and ARGV[4] ~= '1' then
  update(record, { cancelling = 1 })
elseif not has_ended(record) then
  conclude(record, 'cancelled', {})
end
return 1
