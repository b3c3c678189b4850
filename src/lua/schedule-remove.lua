-- Deletes a schedule. The jobs that it has added stay.
--
-- ARGV[4]  Its key.
-- Reply    1 if it existed.
--
-- Invariant: no tick fires after this, even one that a scheduler has already read.
--#include schedules

return transaction(function()
  call('ZREM', SCHEDULES_DUE, ARGV[4])
  call('HDEL', SCHEDULE_DATA, ARGV[4])
  return call('HDEL', SCHEDULES, ARGV[4])
end)
