-- Write one partition's batch, with no other command in between.
local meta, checks, alerts, due = keys.meta[1], keys.checks[1], keys.alerts[1], keys.sorted_sets[1]
local owner, writes = unpack(redis.call('HMGET', meta, 'owner', 'turn'))
if owner ~= args.owner[1] or writes ~= args.writes[1] then
  return {0, owner}
end

-- `scores` holds one for each live thread in the first sorted set, then in the second, and so on.
local ids, entries = args.live_ids, {}
for number, set in ipairs(keys.sorted_sets) do
  for i, id in ipairs(ids) do
    entries[2 * i - 1], entries[2 * i] = args.scores[(number - 1) * #ids + i], id
  end
  send('ZADD', set, entries)
  send('ZREM', set, args.gone_ids)
end

send('ZREM', checks, args.old_checks)
send('ZADD', checks, args.new_checks)
send('LPUSH', alerts, args.alerts)
redis.call('LTRIM', alerts, 0, args.alerts_kept[1] - 1)

-- Redis does not undo a script that fails. So the counts and their offset go last, together, after all that could.
for i, key in ipairs(keys.live) do
  redis.call('SET', key, args.live_states[i])
end
for i, key in ipairs(keys.retired) do
  redis.call('SET', key, args.retired_states[i], 'PX', args.keep_milliseconds[1])
end
send('HSET', meta, args.meta)
redis.call('HINCRBY', meta, 'turn', 1)

local function earliest(set)
  return redis.call('ZRANGE', set, 0, 0, 'WITHSCORES')[2] or 'inf'
end
return {1, earliest(due), earliest(checks), redis.call('ZCARD', due), redis.call('ZCOUNT', due, '-inf', args.clock[1]),
        redis.call('ZCARD', checks)}
