-- Write one partition's batch, with no other command in between.
local meta, due, checks = keys.meta[1], keys.due[1], keys.checks[1]
local owner, writes = unpack(redis.call('HMGET', meta, 'owner', 'turn'))
-- A worker that got no answer sends its batch again, and it may have been written.
local is_repeat = tonumber(writes) == args.writes[1] + 1
if owner ~= args.owner[1] or (writes ~= args.writes[1] and not is_repeat) then
  return {0, owner}
end

local function update(set, live, scores, gone)
  local entries = {}
  for i, id in ipairs(live) do
    entries[2 * i - 1], entries[2 * i] = scores[i], id
  end
  send('ZADD', set, entries)
  send('ZREM', set, gone)
end

-- Under --min-change, drops the lowest members down to `size`, but none whose score is above `kept_above`.
local function trim(set, size, kept_above)
  local surplus = math.min(redis.call('ZCARD', set) - size, redis.call('ZCOUNT', set, '-inf', kept_above))
  if surplus > 0 then
    redis.call('ZREMRANGEBYRANK', set, 0, surplus - 1)
  end
end

-- The first group is all threads, and each further one a section. Returns the sections that are now empty.
local function write_timers_and_rankings()
  local rankings, live_ids, gone_ids = reader(keys.rankings), reader(args.live_ids), reader(args.gone_ids)
  local scores, emptied = reader(args.scores), {}
  for group = 1, #args.live_counts do
    local live, gone = live_ids(args.live_counts[group]), gone_ids(args.gone_counts[group])
    local sets, section = rankings(#keys.rankings / #args.live_counts), args.sections[group - 1]
    for i, set in ipairs(sets) do
      update(set, live, scores(#live), gone)
      if args.contenders and #live > 0 then
        trim(set, section and args.ranked_in_section[1] or args.contenders[1], args.ranked_above[i])
      end
    end
    if not section then
      update(due, args.timer_ids, args.timer_times, args.untimed_ids)
    elseif redis.call('EXISTS', unpack(sets)) > 0 then
      redis.call('HSET', keys.sections[1], section, 1)
    else
      redis.call('HDEL', keys.sections[1], section)
      emptied[#emptied + 1] = section
    end
  end
  return emptied
end

-- The score of a ranking's last contender, or 0 if it has too few. A thread whose timer is overdue does not count, as
-- its score may be far too high; in a backlog that can be most of them.
local function bar_of(set, overdue)
  local wanted, clock = tonumber(args.contenders[1]), tonumber(args.clock[1])
  if overdue == 0 then
    return redis.call('ZREVRANGE', set, wanted - 1, wanted - 1, 'WITHSCORES')[2] or '0'
  end
  for _, id in ipairs(redis.call('ZREVRANGE', set, 0, wanted + math.min(overdue, 10 * wanted) - 1)) do
    if (tonumber(redis.call('ZSCORE', due, id)) or clock) > clock then
      wanted = wanted - 1
    end
    if wanted == 0 then
      return redis.call('ZSCORE', set, id)
    end
  end
  return '0'
end

-- learning/online/sample.py states the rule. A sampled thread's state is copied when it retires, as it then expires.
local function write_sample()
  local times, priorities, copies = keys.sample_times[1], keys.sample_priorities[1], keys.sample_retired[1]
  for i = 1, #args.sample_times, 2 do
    redis.call('ZADD', times, 'NX', args.sample_times[i], args.sample_times[i + 1])
  end
  send('ZADD', priorities, args.sample_priorities)
  for _ = args.sample_size[1] + 1, redis.call('ZCARD', times) do
    local id, time = unpack(redis.call('ZRANGE', times, 0, 0, 'WITHSCORES'))
    if tonumber(time) >= tonumber(args.sample_expiry[1]) then
      id = redis.call('ZRANGE', priorities, -1, -1)[1] or id
    end
    redis.call('ZREM', times, id)
    redis.call('ZREM', priorities, id)
    redis.call('HDEL', copies, id)
  end
  send('HDEL', copies, args.deleted_ids)  -- a copy can outlive its thread's state, and holds the title
  for i, id in ipairs(args.retired_ids) do
    local sampled_at = redis.call('ZSCORE', times, id)
    if sampled_at and tonumber(sampled_at) >= tonumber(args.retired_times[i]) then
      redis.call('HSET', copies, id, args.retired_states[i])
    end
  end
end

-- An alert leaves some time after it was settled, or sooner if there are too many.
local function write_alerts()
  local times, settled = keys.alert_times[1], keys.alert_settled[1]
  local messages, outcomes = keys.alert_messages[1], keys.alert_outcomes[1]
  send('HSET', messages, args.alert_messages)
  send('ZADD', times, args.alert_times)
  for i = 1, #args.alert_messages, 2 do  -- a thread that was forgotten can raise the same alert again
    redis.call('HDEL', outcomes, args.alert_messages[i])
    redis.call('ZREM', settled, args.alert_messages[i])
  end
  if #args.alert_outcomes == 0 then
    return
  end
  send('HSET', outcomes, args.alert_outcomes)
  send('ZADD', settled, args.alert_settled)
  local surplus = redis.call('ZCARD', settled) - args.alerts_kept[1]
  local leaving = math.max(surplus, redis.call('ZCOUNT', settled, '-inf', args.alerts_kept[2]))
  local ids = leaving > 0 and redis.call('ZRANGE', settled, 0, leaving - 1) or {}
  send('HDEL', messages, ids)
  send('HDEL', outcomes, ids)
  send('ZREM', times, ids)
  send('ZREM', settled, ids)
end

local function write_threads()
  local keep, buckets = args.keep_milliseconds[1], reader(args.buckets)
  for i, key in ipairs(keys.buckets) do
    send('HSET', key, buckets(2 * args.bucket_counts[i]))
    if args.buckets_retired[i] == '1' then
      redis.call('PEXPIRE', key, keep)
    else
      redis.call('PERSIST', key)
    end
  end
  for i, key in ipairs(keys.live) do
    redis.call('SET', key, args.live_states[i])
  end
  for i, key in ipairs(keys.retired) do
    redis.call('SET', key, args.retired_states[i], 'PX', keep)
  end
end

local function earliest(set)
  return redis.call('ZRANGE', set, 0, 0, 'WITHSCORES')[2] or 'inf'
end

-- How many checks fall due by each of the times, and after the last.
local function waiting_checks()
  local counts, after = {}, '-inf'
  for i, time in ipairs(args.check_bands) do
    counts[i], after = redis.call('ZCOUNT', checks, after, time), '(' .. time
  end
  counts[#counts + 1] = redis.call('ZCOUNT', checks, after, '+inf')
  return counts
end

local emptied = {}
if not is_repeat then
  emptied = write_timers_and_rankings()
  write_sample()
  send('ZREM', checks, args.old_checks)
  send('ZADD', checks, args.new_checks)
  write_alerts()

  -- Redis does not undo a script that fails. So the counts and their offset go last, together, after all that could.
  write_threads()
  send('HSET', meta, args.meta)
  redis.call('HINCRBY', meta, 'turn', 1)
end

local overdue, bars = redis.call('ZCOUNT', due, '-inf', args.clock[1]), {}
for i, set in ipairs(keys.mean_rankings or {}) do
  bars[i] = bar_of(set, overdue)
end
return {1, emptied, bars, earliest(due), earliest(checks), redis.call('ZCARD', due), overdue, waiting_checks()}
