-- Jobs with a key. A key has as many slots as its concurrency; its other jobs wait in its line.
--
-- The head of the line takes a free slot and is offered: it joins the back of its lane, which is how
-- keys take turns. It keeps the slot, through retries and reclaims, until it ends. A key offers one
-- job at a time, so its jobs start in order whatever their priorities.
--
-- Invariant: a key with jobs in its line has a slot in use, and a key with none in use is not stored.
--#include shelves
--#include limits

local KEY_STATE = '>I4Hc0'
local LOOK_AHEAD = '8'
local OFFERS_AT_ONCE = 64

local function openKey(g, key, stored)
  local used, offered, aheadAt = 0, '', 1
  if stored then used, offered, aheadAt = struct.unpack(KEY_STATE, stored) end
  local state = {
    key = key, used = used, offered = offered, wasOffered = offered, freed = false,
    ahead = stored or '', aheadAt = aheadAt,
  }
  g.keys[key], g.touchedKeys[#g.touchedKeys + 1] = state, state
  return state
end

-- `used` slots; the id of the `offered` job until it is known to have been taken, or ''; and from
-- `aheadAt` in `ahead`, a copy of the first members of its line, which spares most searches for them.
local function keyOf(g, key)
  if not g.keys then g.keys, g.touchedKeys = {}, {} end
  return g.keys[key] or openKey(g, key, call('HGET', g.prefix .. 'keys', key))
end

local function lineOf(key)
  return struct.pack('>Hc0', #key, key)
end

local function offer(g, state, priority, id, record)
  state.used, state.offered = state.used + 1, id
  append(g, priority, id, record)
end

-- Puts a job where it can be taken, or in its key's line.
local function makeReady(g, job)
  if job.key == '' or has(job, SLOT) then return append(g, job.priority, job.id, encodeRecord(job)) end
  local state = keyOf(g, job.key)
  -- Marked ahead of time, so that a record need not be rewritten when its turn comes.
  mark(job, SLOT, true)
  if state.used == 0 and not state.freed then
    offer(g, state, job.priority, job.id, encodeRecord(job))
  else
    park(g, LINES, lineOf(job.key) .. struct.pack('>I6', increase('sequence', 1)), job)
  end
  -- The same job may go on to another group.
  mark(job, SLOT, false)
end

local function forgetAhead(state)
  state.ahead, state.aheadAt = '', 1
end

-- The first member of a key's line, which the caller then removes, or nil.
local function popHead(lines, state)
  if state.aheadAt > #state.ahead then
    local line = lineOf(state.key)
    local members = call('ZRANGEBYLEX', lines, '[' .. line, '(' .. line .. '\255', 'LIMIT', '0', LOOK_AHEAD)
    if not members[2] then return members[1] end
    for i, member in ipairs(members) do members[i] = struct.pack('>Hc0', #member, member) end
    state.ahead, state.aheadAt = table.concat(members), 1
  end
  local head
  head, state.aheadAt = struct.unpack('>Hc0', state.ahead, state.aheadAt)
  return head
end

local function vacate(g, state, id)
  state.used, state.freed = math.max(0, state.used - 1), true
  if state.offered == id then state.offered = '' end
  if state.wasOffered == id then state.wasOffered = '' end
  if g.namesHolders == nil then g.namesHolders = call('EXISTS', g.prefix .. 'slots') == 1 end
  if g.namesHolders then set(hashOf(g, 'slots'), id, false) end
end

local function freeSlot(g, job)
  if not has(job, SLOT) then return end
  mark(job, SLOT, false)
  local state = keyOf(g, job.key)
  if job.shelf == LINES then forgetAhead(state) else vacate(g, state, job.id) end
end

-- The quick form of `freeSlot`, for completed jobs given by their keys and ids.
local function freeSlots(g, keys, ids)
  if #keys == 0 then return end
  if not g.keys then g.keys, g.touchedKeys = {}, {} end
  local stored = call('HMGET', g.prefix .. 'keys', unpack(keys))
  for i, key in ipairs(keys) do vacate(g, g.keys[key] or openKey(g, key, stored[i]), ids[i]) end
end

-- The quick form of `offer`, for jobs that have left their lines. It takes a few at a time, because
-- their size is unknown until they are read.
local function offerAll(g, states, ids)
  local changed = g.jobs.changed
  for first = 1, #ids, OFFERS_AT_ONCE do
    local places = call('HMGET', g.jobs.key, unpack(ids, first, math.min(#ids, first + OFFERS_AT_ONCE - 1)))
    local byLane = {}
    for offset, stored in ipairs(places) do
      local id, state = ids[first + offset - 1], states[first + offset - 1]
      local place = changed[id]
      if place == nil then place = stored else changed[id] = nil end
      if place then
        local record = string.sub(place, #state.key + 12)
        local lane = string.byte(record, 3)
        local jobs = byLane[lane] or {}
        jobs[#jobs + 1], jobs[#jobs + 2], byLane[lane] = id, record, jobs
        state.used, state.offered = state.used + 1, id
      end
    end
    for lane, jobs in pairs(byLane) do appendAll(g, lane, jobs) end
  end
end

-- Offers the next job of each key that this script touched, where there is a slot for it. It goes
-- in the order of touching, so that keys whose jobs end together keep their turns.
local function advanceKeys(g)
  if not g.keys then return end
  local slots, lines = limitsOf(g).perKey.concurrency or 1, shelfKey(g, LINES)
  local states, members, ids, count = {}, {}, {}, 0
  for _, state in ipairs(g.touchedKeys) do
    if state.used < slots and (state.offered == '' or state.used == 0) then
      local head = popHead(lines, state)
      if head then
        count = count + 1
        states[count], members[count], ids[count] = state, head, string.sub(head, #state.key + 9, -3)
      end
    end
  end
  callInChunks('ZREM', lines, members)
  offerAll(g, states, ids)

  local kept, dropped = {}, {}
  for _, state in ipairs(g.touchedKeys) do
    -- Whoever holds a slot stays named, so that it can be freed if the job's entry is deleted.
    if state.wasOffered ~= '' and state.wasOffered ~= state.offered then set(hashOf(g, 'slots'), state.wasOffered, state.key) end
    if state.used > 0 then
      kept[#kept + 1], kept[#kept + 2] = state.key, struct.pack(KEY_STATE, state.used, #state.offered, state.offered) .. string.sub(state.ahead, state.aheadAt)
    else
      dropped[#dropped + 1] = state.key
    end
  end
  callInChunks('HSET', g.prefix .. 'keys', kept)
  callInChunks('HDEL', g.prefix .. 'keys', dropped)
end

-- First, since it appends to lanes.
table.insert(beforeCommit, 1, advanceKeys)
