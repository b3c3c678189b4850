-- Prepares a group for a process that is about to work for it.
--
-- ARGV[4]  1 if its events are to be written.
-- Reply    1
--
-- Invariant: a queue in a newer format is refused before any job is taken.
--#include queue

return transaction(function()
  allowAtMaxMemory()
  set(meta, group(ARGV[1]).field .. 'silent', ARGV[4] ~= '1' and 1)
  return 1
end)
