-- Those of these attempts that should have stopped: their work is being cancelled, has ended, or
-- has gone to another worker. ARGV: holders
local unwanted = {}
for _, holder in ipairs(ARGV) do
  local record = load_held(holder)
  if not record or record.cancelling then unwanted[#unwanted + 1] = holder end
end
return unwanted
