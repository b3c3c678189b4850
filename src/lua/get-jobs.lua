-- Looks jobs up by id.
--
-- ARGV[4…] The ids.
-- Reply    A view or 0 for each id, in order. It stops early once the reply is large.
--
-- Invariant: it writes nothing.
--#include view

return transaction(function()
  local g, views, bytes = group(ARGV[1]), {}, 0
  for i = 4, #ARGV do
    local job = locate(g, ARGV[i])
    local view = job and viewOf(g, job) or resultView(g, ARGV[i])
    views[#views + 1] = view or 0
    bytes = bytes + (view and sizeOf(view) or 0)
    if bytes >= BATCH_BYTES then break end
  end
  return views
end)
