-- Gives up the lead of a role, and tells the standbys.
--
-- ARGV[4]  The role.
-- ARGV[5]  The holder.
-- Reply    1 if it was the leader.
--
-- Invariant: nobody releases another's lock.
--#include queue

return transaction(function()
  local field = 'leader:' .. ARGV[4]
  if string.match(get(meta, field) or '', '^%d+ (.*)$') ~= ARGV[5] then return 0 end
  set(meta, field, false)
  publish(base .. ARGV[4], 'resigned')
  return 1
end)
