-- Deletes a batch of a group's delayed or waiting jobs.
--
-- ARGV[4]  'delayed' or 'waiting'.
-- Reply    How many it deleted; 0 when none is left.
--
-- Invariant: jobs that a process holds are left alone, and a deleted job leaves nothing behind.
--#include ending

local BATCH = 250

local g = group(ARGV[1])

local function liftWaiting()
  for _, shelf in ipairs({ SUSPECTS, RETURNED }) do
    local jobs = liftFirst(g, shelf, '-', '+', BATCH)
    if #jobs > 0 then return jobs end
  end
  local jobs = {}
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
  local jobs = ARGV[4] == 'delayed' and liftFirst(g, DELAYED, '-', '+', BATCH) or liftWaiting()
  for _, job in ipairs(jobs) do discard(g, job) end
  return #jobs
end)
