-- Deletes a batch of the delayed or waiting jobs of the chosen groups.
--
-- ARGV[4]  'delayed' or 'waiting'.
-- Reply    How many it deleted; 0 when none is left.
--
-- Invariant: jobs that a process holds are left alone, and a deleted job leaves nothing behind.
--#include ending

local BATCH = 250

local function liftLined(g)
  local jobs, bytes = {}, 0
  walkLines(g, '', BATCH, function(_, job)
    if job then jobs[#jobs + 1], bytes = job, bytes + #job.record end
    return #jobs >= BATCH or bytes >= BATCH_BYTES
  end)
  for _, job in ipairs(jobs) do lift(g, job) end
  return jobs
end

-- Lines come first, or each deleted job would bring the next of its key into a lane.
local function liftWaiting(g)
  local jobs = liftLined(g)
  for _, shelf in ipairs(WAITING_SHELVES) do
    if #jobs == 0 then jobs = liftFirst(g, shelf, '-', '+', BATCH) end
  end
  if #jobs > 0 then return jobs end
  for lane = 1, 5 do
    for i, entry in ipairs(cursorOf(g, lane) and readLane(g, lane, BATCH) or {}) do
      jobs[i] = parseEntry(lane, entry)
      lift(g, jobs[i])
    end
    if #jobs > 0 then break end
  end
  return jobs
end

return transaction(function()
  allowAtMaxMemory()
  for _, g in ipairs(chosenGroups()) do
    local jobs = ARGV[4] == 'delayed' and liftFirst(g, DELAYED, '-', '+', BATCH) or liftWaiting(g)
    for _, job in ipairs(jobs) do discard(g, job) end
    if #jobs > 0 then return #jobs end
  end
  return 0
end)
