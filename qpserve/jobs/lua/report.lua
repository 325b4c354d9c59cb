-- Renews the lease, stores what is new and, given an ending, concludes the job. Each item has a
-- number, so a replay adds nothing.
-- ARGV: holder, a JSON report, the result or '', a search's incumbent or '', and the data of each
-- of the report's items
-- Admission allows for no log. This much of one, some 800 rows, is kept whatever the owner's share.
local LOG_ALWAYS_KEPT = 65536
-- A small job that has waited this long is being kept from its slot.
local OVERDUE_MICROSECONDS = 1e6

local record = load_held(ARGV[1])
if not record then return 'lost' end
local report = cjson.decode(ARGV[2])
if report.has_pieces and lacks_pieces(record.batch or record.id, ARGV, 3) then return 'pieces_lost' end
charge_attempt(record)

local function store_outcomes()
  local outcomes = {}
  for at, index in ipairs(report.numbers) do
    if index == record.position + #outcomes then
      outcomes[#outcomes + 1] = { status = report.statuses[at], data = ARGV[4 + at] }
    end
  end
  return #outcomes == 0 or settle(record, outcomes)
end

local function store_log()
  -- The owner is charged only at the script's end, and one report may hold many blocks.
  local most_bytes = (record.bytes or 0) + room_in_share(record)
  for at, last_row in ipairs(report.numbers) do
    local block, is_final = ARGV[4 + at], report.state and at == #report.numbers
    local is_cramped = (record.bytes or 0) + #block > most_bytes
    local is_spared = is_cramped and not is_final and (record.log_bytes or 0) + #block > LOG_ALWAYS_KEPT
    if last_row > (record.last_row or -1) and not is_spared then append_to_log(record, last_row, block) end
  end
end

-- The next attempt starts from it. A replay must not drop the pieces that it has just stored.
local function store_incumbent()
  if ARGV[4] == '' or ARGV[4] == get(record, 'warm') then return end
  drop(record, 'warm', record)
  put(record, 'warm', ARGV[4])
  update(record, { incumbent = report.incumbent, incumbent_bytes = report.incumbent_bytes })
end

if record.kind == 'chunk' then
  if not store_outcomes() then return 'ended' end
else
  store_incumbent()
  store_log()
  if report.state then
    if ARGV[3] ~= '' then
      put(record, 'result', ARGV[3])
      count('status:' .. report.fields.status)
    end
    update(record, report.fields)
    conclude(record, report.state, {})
    count('solve_bucket:' .. report.bucket)
    count('solve_microseconds', report.microseconds)
    return 'ended'
  end
  if #report.numbers > 0 or not record.progress then
    update(record, report.fields)
    announce(record, 'logged')
  end
end

redis.call('ZADD', key('running'), after(report.lease), record.id)
if record.cancelling then return 'cancelling' end
if record.kind == 'chunk' then return others_wait(record) and 'in_the_way' or 'held' end
local _, oldest = first(key('backlog', 'small'))
return oldest and now - oldest > OVERDUE_MICROSECONDS and 'in_the_way' or 'held'
