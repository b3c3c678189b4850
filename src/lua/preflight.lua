-- Finds the commands that this server lacks or that this user is denied. A script that met one
-- halfway would keep its earlier writes.
--
-- KEYS[1]  A key that never exists.
-- ARGV     For each command, its name and how many arguments it takes.
-- Reply    { the unknown commands, the denied ones, 1 if the user may publish and subscribe }
--
-- Invariant: no client, replica or log of writes can see a change.

local key = KEYS[1]
local unknown, denied = {}, {}

-- Redis 6.2 cannot be asked, so the command is tried, and whatever it made is deleted at once.
local function try(name, ...)
  local reply = redis.pcall(name, ...)
  local failure = type(reply) == 'table' and reply.err or ''
  redis.pcall('DEL', key)
  if string.find(failure, 'Unknown Redis command') then error(failure) end
  return not string.find(failure, 'The user executing the script')
end

local isAllowed = redis.acl_check_cmd or try
if isAllowed == try then pcall(redis.set_repl, redis.REPL_NONE) end

for i = 1, #ARGV, 2 do
  local name, arguments = ARGV[i], {}
  for n = 1, tonumber(ARGV[i + 1]) do arguments[n] = key end
  local known, allowed = pcall(isAllowed, name, unpack(arguments))
  if not known then unknown[#unknown + 1] = name elseif not allowed then denied[#denied + 1] = name end
  if isAllowed == try and name == 'DEL' and not (known and allowed) then return { unknown, denied, 1 } end
end

local _, publishes = pcall(isAllowed, 'PUBLISH', key, '')
local _, subscribes = pcall(isAllowed, 'SUBSCRIBE', key)
return { unknown, denied, publishes == true and subscribes == true and 1 or 0 }
