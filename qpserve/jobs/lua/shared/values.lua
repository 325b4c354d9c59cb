-- Where a value lies: in its record, under its own key, or in pieces that either of those names.

-- A key costs about 130 bytes, which matters up to here. The record is rewritten at each report.
local LONGEST_IN_RECORD = 2048
-- Redis's own bytes for a key, or for an entry of a hash or zset. Measured on Redis 7.0.
local ENTRY_OVERHEAD = 130

local function add_bytes(record, data, sign)
  local change = (sign or 1) * (ENTRY_OVERHEAD + allocated(#data))
  -- What format 1 stored was never counted.
  update(record, { bytes = math.max((record.bytes or 0) + change, 0) })
end

local function put(record, part, data)
  if #data <= LONGEST_IN_RECORD then return update(record, { [part] = data }) end
  redis.call('SET', key(part, record.id), data)
  add_bytes(record, data)
end

local function get(record, part)
  return record[part] or redis.call('GET', key(part, record.id))
end

-- The fields in pieces:ID that a value stands for, and their bytes. pieces.py writes these values.
local function pieces_of(data)
  local token, number, size = data:match('^QPP(%x+) (%d+) (%d+)$')
  local fields = {}
  for at = 1, tonumber(number or 0) do fields[at] = token .. ':' .. (at - 1) end
  return fields, tonumber(size or #data)
end

-- Pieces are sent ahead of the script that names them, and a failover may lose them.
local function lacks_pieces(id, values, from)
  for at = from, #values do
    for _, field in ipairs((pieces_of(values[at]))) do
      if redis.call('HEXISTS', key('pieces', id), field) == 0 then return true end
    end
  end
  return false
end

-- Removes a value from its place, and returns it. Any pieces that it names stay.
local function take(record, part)
  local data = get(record, part)
  if record[part] then
    update(record, { [part] = false })
  elseif data then
    redis.call('UNLINK', key(part, record.id))
    add_bytes(record, data, -1)
  end
  return data
end

-- `keeper` has the pieces: the record itself, or a chunk's batch.
local function drop(record, part, keeper)
  local fields, size = pieces_of(take(record, part) or '')
  if #fields > 0 then
    redis.call('HDEL', key('pieces', keeper.id), unpack(fields))
    update(keeper, { bytes = keeper.bytes - size })
  end
end

-- A short log is a list of { last row, block } in the record. It moves to log:ID as it grows.
local function append_to_log(record, last_row, block)
  local before, blocks = record.log_bytes or 0, record.log or {}
  blocks[#blocks + 1] = { last_row, block }
  local fits = before + #block <= LONGEST_IN_RECORD
  update(record, { log = fits and blocks, log_bytes = before + #block, last_row = last_row })
  if fits then return end
  local bytes = record.bytes or 0
  for _, each in ipairs(blocks) do
    redis.call('ZADD', key('log', record.id), whole(each[1]), each[2])
    add_bytes(record, each[2])
  end
  update(record, { log_cost = (record.log_cost or 0) + record.bytes - bytes })
end

local function clear_log(record)
  redis.call('UNLINK', key('log', record.id))
  update(record, {
    bytes = record.bytes and record.bytes - (record.log_cost or 0) or false,
    log = false, log_bytes = false, log_cost = false, last_row = false, progress = false,
  })
end
