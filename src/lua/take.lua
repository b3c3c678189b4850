-- Leases the next jobs to a consumer. It is the only way out of a queue.
--
-- ARGV[4]  The consumer.
-- ARGV[5]  The id of the new lease.
-- ARGV[6]  How long the consumer may stay silent, in ms.
-- ARGV[7]  How many jobs it wants.
-- ARGV[8]  1 if it would run a suspect alone.
-- Reply    { signals, Redis's time, lane, the entries as MessagePack or '' }
--
-- Invariant: every entry up to a lane's cursor is inside exactly one lease.
--#include leases

local MORE, SUSPECTS_WAIT, ALONE = 1, 2, 4

local g = group(ARGV[1])
local consumer, leaseId, leaseMs = ARGV[4], ARGV[5], tonumber(ARGV[6])

local function hasWaiting(lane)
  local cursor = cursorOf(g, lane)
  return cursor and #call('XRANGE', laneKey(g, lane), '(' .. cursor, '+', 'COUNT', 1) > 0
end

-- A new entry for each job makes its earlier delivery stale.
local function redeliver(jobs)
  local entries = {}
  for i, job in ipairs(jobs) do
    local record = encodeRecord(job)
    local entryId = call('XADD', laneKey(g, REDELIVERY_LANE), '*', 'j', record)
    set(g.jobs, job.id, REDELIVERY_LANE .. entryId)
    entries[i] = { entryId, { 'j', record } }
  end
  return entries
end

-- The lane and entries of the most urgent jobs, and whether others wait.
local function nextJobs(count)
  local returned = firstOf(g, RETURNED)
  for priority = 1, 5 do
    if returned and string.byte(returned) == priority then
      allowAtMaxMemory()
      return REDELIVERY_LANE, redeliver(liftFirst(g, RETURNED, '-', '(' .. string.char(priority + 1), count)), true
    end
    if cursorOf(g, priority) then
      local entries, more = readLane(g, priority, count)
      if #entries > 0 then
        allowAtMaxMemory()
        set(meta, g.field .. 'cursor:' .. priority, entries[#entries][1])
        for lane = priority + 1, 5 do more = more or hasWaiting(lane) end
        return priority, entries, more or returned ~= nil
      end
    end
  end
  return REDELIVERY_LANE, {}, false
end

return transaction(function()
  local suspects = call('ZCARD', shelfKey(g, SUSPECTS))
  local alone = suspects > 0 and ARGV[8] == '1'
  local lane, entries, more
  if alone then
    allowAtMaxMemory()
    lane, entries, more = REDELIVERY_LANE, redeliver(liftFirst(g, SUSPECTS, '-', '+', 1)), true
    suspects = suspects - 1
  else
    lane, entries, more = nextJobs(tonumber(ARGV[7]))
  end

  local signals = (more and MORE or 0) + (suspects > 0 and SUSPECTS_WAIT or 0) + (alone and ALONE or 0)
  if #entries == 0 then return { signals, now, lane, '' } end
  writeLease(leasesOf(g, consumer), {
    id = leaseId, lane = lane, alone = alone and 1 or 0, left = #entries,
    first = entries[1][1], last = entries[#entries][1],
  })
  increase(g.field .. 'active', #entries)
  keepAlive(g, consumer, leaseMs)
  g.wake = more
  return { signals, now, lane, cmsgpack.pack(entries) }
end)
