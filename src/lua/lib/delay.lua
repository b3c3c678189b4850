-- Putting a job off until a time.
--#include places

local function delayUntil(g, job, dueAt)
  if g.firstDueAt == nil then
    local first = firstOf(g, DELAYED)
    g.firstDueAt = first and timeOf(first) or math.huge
  end
  if dueAt < g.firstDueAt then g.firstDueAt, g.dueSooner = dueAt, true end
  park(g, DELAYED, rankAt(dueAt), job)
end

-- The promoter sleeps until the first due time that it knows of.
table.insert(afterCommit, function(g)
  if g.dueSooner then publish(base .. 'promoter', '') end
end)
