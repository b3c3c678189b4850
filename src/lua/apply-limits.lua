-- Lets the keys that are waiting make use of limits that have just been raised.
--
-- ARGV[4]  The HSCAN cursor over the group's keys to go on from; '0' at first.
-- Reply    The next cursor, or '0' at the end.
--
-- Invariant: it only hastens what the end of each key's next job would bring about.
--#include keys

local BATCH = 200

local g = group(ARGV[1])

-- A take does not note that it took the offered job while a key has only one slot.
local function hasBeenTaken(job)
  return not job or isHeld(g, job) or has(job, STARTED) or job.shelf == RETURNED or job.shelf == SUSPECTS
end

return transaction(function()
  allowAtMaxMemory()
  local scan = call('HSCAN', g.prefix .. 'keys', ARGV[4], 'COUNT', BATCH)
  for i = 1, #scan[2], 2 do
    local state = keyOf(g, scan[2][i])
    local offered = state.offered ~= '' and locate(g, state.offered)
    if offered and offered.shelf == THROTTLED then
      lift(g, offered)
      makeReady(g, offered)
    elseif hasBeenTaken(offered) then
      state.offered = ''
    end
  end
  return scan[1]
end)
