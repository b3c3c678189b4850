-- Jobs with a key. A key has as many slots as its concurrency; its other jobs wait in its line.
--
-- The head of the line takes a free slot and is offered: it joins the back of its lane, which is how
-- keys take turns. It keeps the slot, through retries and reclaims, until it ends. A key offers one
-- job at a time, so its jobs start in order whatever their priorities.
--
-- Invariant: a key with jobs in its line has a slot in use, and a key with none in use is not stored.
--#include shelves
--#include limits

local KEY_STATE = '>I4'

-- `used` slots, and the id of the `offered` job until it is known to have been taken, or ''.
local function keyOf(g, key)
  if not g.keys then g.keys, g.touchedKeys = {}, {} end
  local state = g.keys[key]
  if not state then
    local stored = get(hashOf(g, 'keys'), key)
    state = { key = key, used = 0, offered = '' }
    if stored then state.used, state.offered = struct.unpack(KEY_STATE, stored), string.sub(stored, 5) end
    state.wasOffered = state.offered
    g.keys[key], g.touchedKeys[#g.touchedKeys + 1] = state, state
  end
  return state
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

local function freeSlot(g, job)
  if not has(job, SLOT) then return end
  mark(job, SLOT, false)
  if job.shelf == LINES then return end
  local state = keyOf(g, job.key)
  state.used, state.freed = math.max(0, state.used - 1), true
  if state.offered == job.id then state.offered = '' end
  if state.wasOffered == job.id then state.wasOffered = '' end
  set(hashOf(g, 'slots'), job.id, false)
end

-- Offers the next job of each key that this script touched, where there is a slot for it. It goes
-- in the order of touching, so that keys whose jobs end together keep their turns.
local function advanceKeys(g)
  if not g.keys then return end
  local slots, lines = limitsOf(g).perKey.concurrency or 1, shelfKey(g, LINES)
  local states, members, ids = {}, {}, {}
  for _, state in ipairs(g.touchedKeys) do
    if state.used < slots and (state.offered == '' or state.used == 0) then
      local line = lineOf(state.key)
      local head = call('ZRANGEBYLEX', lines, '[' .. line, '(' .. line .. '\255', 'LIMIT', '0', '1')[1]
      if head then states[#ids + 1], members[#ids + 1], ids[#ids + 1] = state, head, idOf(head) end
    end
  end
  callInChunks('ZREM', lines, members)
  preload(g.jobs, ids)
  for i, id in ipairs(ids) do
    local place = get(g.jobs, id)
    if place then
      local record = string.sub(place, 4 + struct.unpack('>H', place, 2))
      offer(g, states[i], string.byte(record, 3), id, record)
    end
  end
  local stored = hashOf(g, 'keys')
  for key, state in pairs(g.keys) do
    -- Whoever holds a slot stays named, so that it can be freed if the job's entry is deleted.
    if state.wasOffered ~= '' and state.wasOffered ~= state.offered then set(hashOf(g, 'slots'), state.wasOffered, key) end
    set(stored, key, state.used > 0 and struct.pack(KEY_STATE, state.used) .. state.offered)
  end
end

-- First, since it appends to lanes.
table.insert(beforeCommit, 1, advanceKeys)
