-- Notices that a queue's data was lost, and mends what a deleted entry, line or shelf leaves behind.
--
-- Reply    { the queue's epoch, jobs that were found deleted, a key that was set aside or '',
--          1 to be called again }
--
-- Invariant: it costs a few counts while every id in `jobs` has its place. Otherwise it walks the
-- group a step at a time, and never touches a job that a process may still be running.
--#include leases

local BATCH = 100
-- A walk that cannot make the counts agree takes a tenth of the time at most.
local REST_FACTOR = 10
local DELETED = '{"name":"TroupeError","code":"JOB_MALFORMED",'
  .. '"message":"Something other than TroupeMQ deleted the job from Redis. Its data is lost."}'

local g = group(ARGV[1])
local lost = 0

local function hasStrays()
  local placed, lines = call('HLEN', g.prefix .. 'lined'), call('ZCARD', g.prefix .. 'lines')
  if lines > call('HLEN', g.prefix .. 'keys') or (placed > 0 and lines == 0) then return true end
  for lane = 0, 5 do placed = placed + call('XLEN', laneKey(g, lane)) end
  for shelf in pairs(SHELF_NAMES) do placed = placed + call('ZCARD', shelfKey(g, shelf)) end
  return call('HLEN', g.jobs.key) > placed
end

local function isLeased(lane, entry)
  if not isHeld(g, { lane = lane, entry = entry }) then return false end
  for _, consumer in ipairs(call('ZRANGE', g.prefix .. 'consumers', 0, -1)) do
    local leases = leasesOf(g, consumer)
    if not leases.complete then preloadAll(leases) end
    for id in pairs(leases.values) do
      local lease = readLease(leases, id)
      if lease.lane == lane and not isAfter(lease.first, entry) and not isAfter(entry, lease.last) then return true end
    end
  end
  return false
end

-- The id is all that is left of such a job, and goes to the DLQ so that the loss can be seen.
local function buryDeleted(id, lane, entry)
  local job = parseEntry(lane, { entry, { 'j', '' } })
  job.id = id
  mark(job, NOTED, get(hashOf(g, 'history'), id))
  addNote(g, job, 'malformed', DELETED)
  bury(g, job, 'malformed')
  lost = lost + 1
end

local function mendSpot(id, spot)
  local number, key = splitSpot(spot)
  local job, state = linedAt(g, spot), keyOf(g, key)
  -- `storeKeys` then lists or unlists the key, if `lines` is wrong about it.
  state.hadLine = call('ZSCORE', g.prefix .. 'lines', key) ~= false
  if job and isInLine(state, number) then return end
  leaveLine(g, state, spot)
  if job then return joinLine(g, state, id, job.record) end
  buryDeleted(id, DEFAULT_PRIORITY, string.format('%.0f-0', now))
end

local function mendPlace(id, place)
  if string.sub(place, 1, 1) == LINED and #place > 1 + NUMBER_BYTES then return mendSpot(id, string.sub(place, 2)) end
  local lane, entry = tonumber(string.sub(place, 1, 1)), string.match(place, '^%d(%d+%-%d+)$')
  if entry then
    if not readEntry(g, lane, entry) and not isLeased(lane, entry) then buryDeleted(id, lane, entry) end
    return
  end
  local ok, job = pcall(locate, g, id)
  if not (ok and job and SHELF_NAMES[job.shelf]) then return set(g.jobs, id, false) end
  if call('ZADD', shelfKey(g, job.shelf), 0, memberOf(job.rank, id)) == 1 then g.wake = true end
end

local function hasEnded(id)
  local place = get(g.jobs, id)
  return not place or string.sub(place, 1, 1) == DEAD
end

local function freeIfEnded(id, key)
  if id ~= '' and hasEnded(id) then freeSlot(g, { id = id, key = key, flags = SLOT }) end
end

-- The hashes to walk, in order, and what to do with each field.
local STAGES = {
  { 'jobs', mendPlace },
  { 'keys', function(key) freeIfEnded(keyOf(g, key).offered, key) end },
  { 'slots', function(id, key) if get(hashOf(g, 'slots'), id) then freeIfEnded(id, key) end end },
  { 'dedupe', function(key)
    local id = dedupeHolder(g, key)
    if id and hasEnded(id) then set(hashOf(g, 'dedupe'), key, false) end
  end },
}

-- The walk's stage, its cursor and when it began are stored, so that any process can go on with it.
-- Stage 0 is the rest after a walk, and its time is when that ends.
local function walk()
  local field = g.field .. 'repair'
  local stage, cursor, time = string.match(get(meta, field) or '0 0 0', '^(%d) (%d+) (%d+)$')
  stage, time = tonumber(stage), tonumber(time)
  if stage == 0 then
    if now < time or not hasStrays() then return false end
    stage, time = 1, now
  end
  local part, mend = unpack(STAGES[stage])
  local scan = call('HSCAN', g.prefix .. part, cursor, 'COUNT', BATCH)
  for i = 1, #scan[2], 2 do mend(scan[2][i], scan[2][i + 1]) end
  if scan[1] == '0' then stage = (stage + 1) % (#STAGES + 1) end
  if stage == 0 then time = now + REST_FACTOR * (now - time) end
  set(meta, field, string.format('%d %s %.0f', stage, scan[1], time))
  return stage > 0
end

return transaction(function()
  allowAtMaxMemory()
  if not get(meta, 'epoch') then set(meta, 'epoch', clock[1] .. '.' .. clock[2]) end
  -- Readers block on this list outside any script, so nothing else would find it of the wrong type.
  call('LINDEX', g.prefix .. 'wake', 0)
  local again = walk()
  local foreign = get(meta, 'foreign')
  if foreign then set(meta, 'foreign', false) end
  return { get(meta, 'epoch'), lost, foreign or '', again and 1 or 0 }
end)
