-- Take a partition. KEYS: meta, due. ARGV: state version, owner.
-- Returns the meta hash; a version that is not ours is returned untouched.
local version = redis.call('HGET', KEYS[1], 'version')
if not version and redis.call('EXISTS', KEYS[2]) == 1 then
  return {'orphans', '1'}
end
if not version or version == ARGV[1] then
  redis.call('HSET', KEYS[1], 'version', ARGV[1], 'owner', ARGV[2])
  redis.call('HINCRBY', KEYS[1], 'epoch', 1)
  redis.call('HINCRBY', KEYS[1], 'turn', 1)
end
return redis.call('HGETALL', KEYS[1])
