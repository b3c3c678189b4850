-- Reads one schedule.
--
-- ARGV[4]  Its key.
-- Reply    { Redis's time, the stored schedule or '', its jobs' payload or '', when it is next
--          looked at or -1 }
--
-- Invariant: it writes nothing.
--#include schedules

return transaction(function()
  return {
    now, call('HGET', SCHEDULES, ARGV[4]) or '', call('HGET', SCHEDULE_DATA, ARGV[4]) or '',
    tonumber(call('ZSCORE', SCHEDULES_DUE, ARGV[4]) or -1),
  }
end)
