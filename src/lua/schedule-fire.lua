-- Adds a schedule's jobs and moves it on to its next tick.
--
-- ARGV[4]  Its key.
-- ARGV[5]  The stored schedule that the caller read.
-- ARGV[6]  The stored schedule after these ticks.
-- ARGV[7]  When it is next due, or ''.
-- ARGV[8]  What to store in its place if none of the jobs is created, as when a unique schedule's
--          last job is unfinished; and ARGV[9], when that is next due.
-- ARGV[10…] The jobs, as lib/admit.lua reads them. There may be none.
-- Reply    How many jobs were created.
--
-- Invariant: of all the schedulers that read the same tick, one fires it.
--#include schedules
--#include admit

return transaction(function()
  if not isScheduleStill(ARGV[4], ARGV[5]) then return 0 end
  local created = (#ARGV - 11) / 2 - #admit(10)
  if created > 0 then storeSchedule(ARGV[4], ARGV[6], ARGV[7]) else storeSchedule(ARGV[4], ARGV[8], ARGV[9]) end
  return created
end)
