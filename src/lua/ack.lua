-- Completes a batch of jobs: deletes them, stores their results and writes their events.
--
-- ARGV[4]  The consumer.
-- ARGV[5]  One `completed` event for each job, or ''.
-- ARGV[6]  A DETAIL for each job that leaves more than its entry: its position (from 1), its
--          record (the header is enough unless the result is kept), how long to keep the result
--          (0 for not at all) and the result.
-- ARGV[7…] For each lease: its id, its lane, a count, that many entry ids and as many job ids.
-- Reply    The positions of the jobs that the consumer no longer held.
--
-- Invariant: only a delivery that is still held completes, so a late ack changes nothing.
--#include leases

local DETAIL = '>I4I4c0I6I4c0'

local g = group(ARGV[1])
local stale, isStale = {}, {}

-- The jobs of a run whose place is still the delivered entry. Needed only when some are not.
local function stillPlaced(lane, at, count, position)
  local ids, places = {}, call('HMGET', g.jobs.key, unpack(ARGV, at + count, at + 2 * count - 1))
  for i = 1, count do
    if places[i] == lane .. ARGV[at + i - 1] then
      ids[#ids + 1] = ARGV[at + count + i - 1]
    else
      stale[#stale + 1], isStale[position + i] = position + i, true
    end
  end
  return ids
end

local function completeRuns(leases)
  local at, position = 7, 0
  while ARGV[at] do
    local leaseId, lane, count = ARGV[at], ARGV[at + 1], tonumber(ARGV[at + 2])
    at = at + 3
    local deleted = call('XDEL', laneKey(g, lane), unpack(ARGV, at, at + count - 1))
    local ids = deleted == count and { unpack(ARGV, at + count, at + 2 * count - 1) }
      or stillPlaced(lane, at, count, position)
    callInChunks('HDEL', g.jobs.key, ids)
    if isObserved(g) then
      for _, id in ipairs(ids) do noteEnding(g, id, COMPLETED) end
    end
    settle(g, leases, leaseId, deleted)
    at, position = at + 2 * count, position + count
  end
  increase(g.field .. 'completed', position - #stale)
end

-- Lists the ids of kept results, so that they can be paged through for as long as they live.
local function listResults(ids, ttlMs)
  local key = g.prefix .. 'completed'
  local longest = math.max(ttlMs, call('PTTL', key))
  call('XADD', key, 'MINID', '~', math.max(0, now - longest), '*', 'ids', cmsgpack.pack(ids))
  call('PEXPIRE', key, longest)
end

local function completeDetails(details)
  local at, kept, keptMs = 1, {}, 0
  while at <= #details do
    local position, record, ttlMs, result
    position, record, ttlMs, result, at = struct.unpack(DETAIL, details, at)
    if not isStale[position] then
      local job = parseRecord(record)
      if ttlMs > 0 then
        local notes = notesOf(g, job)
        local head = struct.pack('>I6I4I4', now, #record, #notes)
        call('SET', g.prefix .. 'result:' .. job.id, head .. record .. notes .. result, 'PX', ttlMs)
        kept[#kept + 1], keptMs = job.id, math.max(keptMs, ttlMs)
      end
      if has(job, NOTED) then set(hashOf(g, 'history'), job.id, false) end
      if has(job, OWN_ID) then leaveTombstone(g, job.id, COMPLETED) end
      releaseClaims(g, job)
    end
  end
  if #kept > 0 then listResults(kept, keptMs) end
end

return transaction(function()
  completeRuns(leasesOf(g, ARGV[4]))
  completeDetails(ARGV[6])
  emitBatch(g, ARGV[5], isStale)
  return stale
end)
