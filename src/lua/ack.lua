-- Completes a batch of jobs: deletes them, stores their results and writes their events.
--
-- ARGV[4]  The consumer.
-- ARGV[5…] Runs of jobs, each from one lease and in its order: the lease's id; its lane; a count;
--          the first entry's id, or '' if another job of the lease lies among them; the last
--          entry's id; all the entry ids, as MessagePack; a `completed` event for each; the details;
--          and that many job ids.
--          There is a DETAIL for each job that leaves more than its entry: its position in the run
--          (from 1); 1 if it has an id of its own, a history or keys; its key, if a slot of that key
--          is all it holds; how long to keep its result, in digits, or ''; and a kept result as it is
--          stored, less its time and history. If the result is not kept, the record's header alone
--          will do there, or nothing where the key was given.
-- Reply    The positions in the batch (from 0) of the jobs that the consumer no longer held.
--
-- Invariant: only a delivery that is still held completes, so a late ack changes nothing.
--#include leases

local DETAIL = '>I4BHc0Bc0I4c0'
local SIZES = '>I4I4'
local TRIM_FROM = 8

local g = group(ARGV[1])
local kept, keptMs = {}, 0
local resultPrefix, stamp = g.prefix .. 'result:', struct.pack('>I6', now)

-- Returns how many entries there were. Trimming costs Redis far less than deleting one by one.
local function deleteEntries(lane, count, first, last, entryIds)
  local key = laneKey(g, lane)
  if count == 1 then return call('XDEL', key, last) end
  if count > TRIM_FROM and first ~= '' then
    local oldest = call('XRANGE', key, '-', '+', 'COUNT', '1')[1]
    if oldest and oldest[1] == first then
      local ms, sequence = splitEntryId(last)
      return call('XTRIM', key, 'MINID', string.format('%.0f-%.0f', ms, sequence + 1))
    end
  end
  return call('XDEL', key, unpack(cmsgpack.unpack(entryIds)))
end

-- The positions in a run of the jobs whose place is no longer the delivered entry.
local function findStale(lane, entryIds, idsAt, count)
  local stale = {}
  local places = call('HMGET', g.jobs.key, unpack(ARGV, idsAt, idsAt + count - 1))
  for i, entryId in ipairs(cmsgpack.unpack(entryIds)) do
    if places[i] ~= lane .. entryId then stale[i] = true end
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

-- Frees what a job held. Returns the job, and where its result starts.
local function clearTraces(body)
  local size, _, recordAt = struct.unpack(SIZES, body)
  local job = parseRecord(string.sub(body, recordAt, recordAt + size - 1))
  if has(job, OWN_ID) then leaveTombstone(g, job.id, COMPLETED) end
  releaseClaims(g, job)
  return job, recordAt + size
end

local function completeDetails(details, idsAt, stale)
  local at, lastTtl, keys, keyedIds = 1, nil, {}, {}
  while at <= #details do
    local position, traces, key, ttl, body
    position, traces, key, ttl, body, at = struct.unpack(DETAIL, details, at)
    if key ~= '' and not stale[position] then
      keys[#keys + 1], keyedIds[#keys + 1] = key, ARGV[idsAt + position - 1]
    elseif traces == 1 and not stale[position] then
      local job, resultAt = clearTraces(body)
      if has(job, NOTED) then
        local notes = ttl ~= '' and notesOf(g, job) or ''
        body = struct.pack(SIZES, #job.record, #notes) .. job.record .. notes .. string.sub(body, resultAt)
        set(hashOf(g, 'history'), job.id, false)
      end
    end
    if ttl ~= '' and not stale[position] then
      local id = ARGV[idsAt + position - 1]
      -- SET takes a key of any type, so it needs no guard.
      redis.call('SET', resultPrefix .. id, stamp .. body, 'PX', ttl)
      kept[#kept + 1] = id
      if ttl ~= lastTtl then keptMs, lastTtl = math.max(keptMs, tonumber(ttl)), ttl end
    end
  end
  if #keys == 0 then return end
  for i, state in ipairs(openKeys(g, keys)) do vacate(g, state, keyedIds[i]) end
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
    local leaseId, lane, count, first, last, entryIds, events, details = unpack(ARGV, at, at + 7)
    count, at = tonumber(count), at + 8
    local deleted = deleteEntries(lane, count, first, last, entryIds)
    local stale = deleted == count and {} or findStale(lane, entryIds, at, count)
    for i in pairs(stale) do notHeld[#notHeld + 1] = position + i - 1 end
    forgetIds(at, count, stale)
    completeDetails(details, at, stale)
    emitBatch(g, events, stale)
    settle(g, leases, leaseId, deleted)
    at, position = at + count, position + count
  end
  -- A late ack must not leave a counter behind for a group that has been removed.
  if position > #notHeld then increase(g.field .. 'completed', position - #notHeld) end
  if #kept > 0 then listResults() end
  return notHeld
end)
