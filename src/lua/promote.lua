-- Moves due jobs from the delayed shelf to their lanes, in every group.
--
-- ARGV[4]  The caller, as a candidate for leader.
-- ARGV[5]  How long its lock lasts, in ms.
-- ARGV[6]  The most jobs to move.
-- Reply    { 1 if it leads, ms until there is more to do or -1, jobs moved, jobs still delayed,
--          how late the oldest was in ms }
--
-- Invariant: a job is on the shelf or in a lane, never both and never early.
--#include delay
--#include leader

return transaction(function()
  local wait = waitForLock('promoter', ARGV[4], tonumber(ARGV[5]))
  if wait then return { 0, wait, 0, 0, 0 } end

  local targets = allGroups()
  local share = math.ceil(tonumber(ARGV[6]) / #targets)
  local moved, depth, lag, nextAt = 0, 0, 0, math.huge
  for _, g in ipairs(targets) do
    local jobs = liftDue(g, DELAYED, share)
    for _, job in ipairs(jobs) do
      if job.key == '' then append(g, job.priority, job.id, job.record) else makeReady(g, job) end
    end
    if jobs[1] then lag = math.max(lag, now - timeOf(jobs[1].rank)) end
    local first = firstOf(g, DELAYED)
    if first then nextAt = math.min(nextAt, timeOf(first)) end
    moved, depth = moved + #jobs, depth + call('ZCARD', shelfKey(g, DELAYED))
  end
  return { 1, nextAt == math.huge and -1 or math.max(0, nextAt - now), moved, depth, lag }
end)
