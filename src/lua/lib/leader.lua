-- Leader election for a role, kept in the meta hash on Redis's clock. It only saves work: every
-- script that a leader runs is safe with two leaders.
--#include queue

-- Takes or keeps the lock. Returns nothing if the caller leads, or else the ms until it may.
local function waitForLock(role, holder, lockMs)
  local field = 'leader:' .. role
  local untilText, current = string.match(get(meta, field) or '', '^(%d+) (.*)$')
  local left = (tonumber(untilText) or 0) - now
  if current ~= holder and left > 0 then return left end
  allowAtMaxMemory()
  if current ~= holder or left < lockMs * 0.8 then set(meta, field, (now + lockMs) .. ' ' .. holder) end
end
