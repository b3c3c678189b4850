-- How many jobs of a group wait to be taken.
--#include shelves

local function waitingCount(g)
  local count = call('XLEN', laneKey(g, REDELIVERY_LANE)) - counter(g.field .. 'active')
  for lane = 1, 5 do
    if cursorOf(g, lane) then count = count + call('XLEN', laneKey(g, lane)) end
  end
  for _, shelf in ipairs(WAITING_SHELVES) do count = count + call('ZCARD', shelfKey(g, shelf)) end
  return math.max(0, count + call('HLEN', g.prefix .. 'lined'))
end
