-- Write one partition's batch, with no other command in between.
-- KEYS: meta, due, checks, alerts, the rankings, the live threads, the retired threads.
-- ARGV: owner, turn, clock, milliseconds to keep a retired thread, alerts to keep, number of rankings, then lists,
-- each led by its length, in the order in which they are taken below.
local meta, due, checks, alerts = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local held = redis.call('HMGET', meta, 'owner', 'turn')
if held[1] ~= ARGV[1] or held[2] ~= ARGV[2] then
  return {0, held[1]}
end

local cursor = 7
local function take()
  local first, length = cursor + 1, tonumber(ARGV[cursor])
  cursor = first + length
  return first, length
end

-- Lua can unpack only some thousands of values at once.
local function send(command, key, values, first, length)
  for from = first, first + length - 1, 2000 do
    redis.call(command, key, unpack(values, from, math.min(from + 2000, first + length) - 1))
  end
end

local rankings = tonumber(ARGV[6])
local key = 4 + rankings
local states, live = take()
local retired_states, retired = take()

local ids = take()
local gone, gone_count = take()
local entries = {}
for set = 0, rankings do
  local name = set == 0 and due or KEYS[4 + set]
  local scores = take()
  for i = 0, live - 1 do
    entries[2 * i + 1], entries[2 * i + 2] = ARGV[scores + i], ARGV[ids + i]
  end
  send('ZADD', name, entries, 1, 2 * live)
  send('ZREM', name, ARGV, gone, gone_count)
end

send('ZREM', checks, ARGV, take())
send('ZADD', checks, ARGV, take())
send('LPUSH', alerts, ARGV, take())
redis.call('LTRIM', alerts, 0, tonumber(ARGV[5]) - 1)

-- Redis does not undo a script that fails. So the counts and their offset go last, together, after all that could.
for i = 0, live - 1 do
  redis.call('SET', KEYS[key + 1 + i], ARGV[states + i])
end
for i = 0, retired - 1 do
  redis.call('SET', KEYS[key + live + 1 + i], ARGV[retired_states + i], 'PX', ARGV[4])
end
send('HSET', meta, ARGV, take())
redis.call('HINCRBY', meta, 'turn', 1)

local function earliest(set)
  return redis.call('ZRANGE', set, 0, 0, 'WITHSCORES')[2] or 'inf'
end
return {1, earliest(due), earliest(checks), redis.call('ZCARD', due), redis.call('ZCOUNT', due, '-inf', ARGV[3]),
        redis.call('ZCARD', checks)}
