-- Shelves: the places of a job outside the lanes. Each is a sorted set in byte order, whose
-- members are a rank and a job's id; the record itself is in the group's `jobs` hash.
--#include lanes

local DELAYED, DEAD, RETURNED, SUSPECTS, LINES, THROTTLED = 'd', 'x', 'r', 's', 'k', 't'
local SHELF_NAMES = { d = 'delayed', x = 'dead', r = 'returned', s = 'suspects', k = 'lines', t = 'throttled' }
-- The shelves whose jobs count as waiting.
local WAITING_SHELVES = { LINES, THROTTLED, SUSPECTS, RETURNED }

local READ_AHEAD = 16
local DIGIT_ZERO = 48

local function shelfKey(g, shelf)
  return g.prefix .. SHELF_NAMES[shelf]
end

local function memberOf(rank, id)
  return rank .. id .. struct.pack('>H', #id)
end

local function idOf(member)
  return string.sub(member, -2 - struct.unpack('>H', member, #member - 1), -3)
end

-- Orders by time, then by arrival.
local function rankAt(time)
  return struct.pack('>I6I6', time, increase('sequence', 1))
end

local function timeOf(rank)
  return (struct.unpack('>I6', rank))
end

local function park(g, shelf, rank, job)
  call('ZADD', shelfKey(g, shelf), 0, memberOf(rank, job.id))
  set(g.jobs, job.id, struct.pack('>c1Hc0', shelf, #rank, rank) .. encodeRecord(job))
end

-- The job with this id, wherever it is, or nil.
local function locate(g, id)
  local place = get(g.jobs, id)
  if not place then return end
  local lane = string.byte(place) - DIGIT_ZERO
  if lane <= 5 then return readEntry(g, lane, string.sub(place, 2)) end
  local shelf, rank, recordAt = struct.unpack('>c1Hc0', place)
  local job = parseRecord(string.sub(place, recordAt))
  if job then job.shelf, job.rank = shelf, rank end
  return job
end

-- Takes a job out of its lane or shelf. The caller gives it a new place or ends it.
local function lift(g, job)
  if job.lane then return dropEntry(g, job) end
  call('ZREM', shelfKey(g, job.shelf), memberOf(job.rank, job.id))
end

-- Lifts the first jobs in a range of a shelf: at most `count`, and about BATCH_BYTES.
local function liftFirst(g, shelf, from, to, count)
  local members = call('ZRANGEBYLEX', shelfKey(g, shelf), from, to, 'LIMIT', 0, count)
  local jobs, bytes, last, ids = {}, 0, nil, nil
  for i, member in ipairs(members) do
    -- A few at a time, because their size is unknown until they are read.
    local offset = (i - 1) % READ_AHEAD
    if offset == 0 then
      ids = {}
      for ahead = i, math.min(#members, i + READ_AHEAD - 1) do ids[ahead - i + 1] = idOf(members[ahead]) end
      preload(g.jobs, ids)
    end
    local job = locate(g, ids[offset + 1])
    if job and job.shelf == shelf then
      jobs[#jobs + 1] = job
      bytes = bytes + #job.record
    end
    last = member
    if bytes >= BATCH_BYTES then break end
  end
  if last then call('ZREMRANGEBYLEX', shelfKey(g, shelf), from, '[' .. last) end
  return jobs
end

-- The same for a shelf that is ranked by time, up to now.
local function liftDue(g, shelf, count)
  return liftFirst(g, shelf, '-', '(' .. struct.pack('>I6', now + 1), count)
end

local function firstOf(g, shelf)
  return call('ZRANGE', shelfKey(g, shelf), 0, 0)[1]
end

local function waitingCount(g)
  local count = call('XLEN', laneKey(g, REDELIVERY_LANE)) - counter(g.field .. 'active')
  for lane = 1, 5 do
    if cursorOf(g, lane) then count = count + call('XLEN', laneKey(g, lane)) end
  end
  for _, shelf in ipairs(WAITING_SHELVES) do count = count + call('ZCARD', shelfKey(g, shelf)) end
  return math.max(0, count)
end
