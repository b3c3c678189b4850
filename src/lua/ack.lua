-- Completes a batch of jobs: deletes them, stores their results and writes their events.
--
-- ARGV[4]  The consumer.
-- ARGV[5…] Runs of jobs, each from one lease and in its order: the lease's id; its lane; a count;
--          1 if no other job of the lease lies between them; a `completed` event for each; the
--          details; that many entry ids; and as many job ids.
--          There is a DETAIL for each job that leaves more than its entry: its position in the run
--          (from 1), its record (the header is enough unless the result is kept), how long to keep
--          the result (0 for not at all) and the result.
-- Reply    The positions in the batch (from 0) of the jobs that the consumer no longer held.
--
-- Invariant: only a delivery that is still held completes, so a late ack changes nothing.
--#include leases

local DETAIL = '>I4I4c0I6I4c0'

local g = group(ARGV[1])
local kept, keptMs = {}, 0

-- Returns how many entries there were. Trimming costs Redis far less than deleting one by one.
local function deleteEntries(lane, first, last, unbroken)
  local key = laneKey(g, lane)
  if unbroken and last - first > 8 then
    local oldest = call('XRANGE', key, '-', '+', 'COUNT', 1)[1]
    if oldest and oldest[1] == ARGV[first] then
      local ms, sequence = splitEntryId(ARGV[last])
      return call('XTRIM', key, 'MINID', string.format('%.0f-%.0f', ms, sequence + 1))
    end
  end
  return call('XDEL', key, unpack(ARGV, first, last))
end

-- The positions in a run of the jobs whose place is no longer the delivered entry.
local function findStale(lane, entriesAt, count)
  local stale = {}
  local places = call('HMGET', g.jobs.key, unpack(ARGV, entriesAt + count, entriesAt + 2 * count - 1))
  for i = 1, count do
    if places[i] ~= lane .. ARGV[entriesAt + i - 1] then stale[i] = true end
  end
  return stale
end

local function forgetIds(idsAt, count, stale)
  if not next(stale) and not isObserved(g) then
    return call('HDEL', g.jobs.key, unpack(ARGV, idsAt, idsAt + count - 1))
  end
  for i = 1, count do
    if not stale[i] then
      set(g.jobs, ARGV[idsAt + i - 1], false)
      noteEnding(g, ARGV[idsAt + i - 1], COMPLETED)
    end
  end
end

local function completeDetails(details, stale)
  local at = 1
  while at <= #details do
    local position, record, ttlMs, result
    position, record, ttlMs, result, at = struct.unpack(DETAIL, details, at)
    if not stale[position] then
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
end

-- Lists the ids of kept results, so that they can be paged through for as long as they live.
local function listResults()
  local key = g.prefix .. 'completed'
  local longest = math.max(keptMs, call('PTTL', key))
  call('XADD', key, 'MINID', '~', math.max(0, now - longest), '*', 'ids', cmsgpack.pack(kept), 'at', now)
  call('PEXPIRE', key, longest)
end

return transaction(function()
  local leases, at, position, notHeld = leasesOf(g, ARGV[4]), 5, 0, {}
  while ARGV[at] do
    local leaseId, lane, count, unbroken, events, details = unpack(ARGV, at, at + 5)
    count, at = tonumber(count), at + 6
    local deleted = deleteEntries(lane, at, at + count - 1, unbroken == '1')
    local stale = deleted == count and {} or findStale(lane, at, count)
    for i in pairs(stale) do notHeld[#notHeld + 1] = position + i - 1 end
    forgetIds(at + count, count, stale)
    completeDetails(details, stale)
    emitBatch(g, events, stale)
    settle(g, leases, leaseId, deleted)
    at, position = at + 2 * count, position + count
  end
  -- A late ack must not leave a counter behind for a group that has been removed.
  if position > #notHeld then increase(g.field .. 'completed', position - #notHeld) end
  if #kept > 0 then listResults() end
  return notHeld
end)
