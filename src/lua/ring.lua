-- Wakes one particular reader.
--
-- ARGV[4]  The list that only this reader blocks on.
-- Reply    1
--
-- Invariant: a token that nobody takes goes away by itself.
--#include queue

return transaction(function()
  allowAtMaxMemory()
  call('RPUSH', ARGV[4], 1)
  call('PEXPIRE', ARGV[4], 10000)
  return 1
end)
