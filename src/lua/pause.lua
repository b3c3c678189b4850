-- Pauses or resumes the chosen groups.
--
-- ARGV[4]  1 to pause.
-- Reply    1
--
-- Invariant: no take succeeds between a pause and its resume. Resuming all groups ends every pause.
--#include lanes
--#include limits

return transaction(function()
  allowAtMaxMemory()
  local pausing = ARGV[4] == '1'
  set(meta, chosenField('paused'), pausing and 1)
  for _, g in ipairs(pausing and {} or chosenGroups()) do
    set(meta, 'paused:' .. g.name, false)
    g.wake = true
  end
  return 1
end)
