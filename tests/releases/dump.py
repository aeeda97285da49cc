"""All of a Redis as JSON, which unlike its own DUMP format any version of the server can take back."""

TEXT = "latin-1"  # one character for each byte


def dump(redis):
    readers = {
        "string": lambda key: redis.get(key).decode(TEXT),
        "hash": lambda key: {name.decode(TEXT): value.decode(TEXT) for name, value in redis.hgetall(key).items()},
        "list": lambda key: [value.decode(TEXT) for value in redis.lrange(key, 0, -1)],
        "zset": lambda key: {name.decode(TEXT): score for name, score in redis.zrange(key, 0, -1, withscores=True)},
    }
    kinds = {key: redis.type(key).decode() for key in sorted(redis.keys())}
    return {
        key.decode(): {"type": kind, "ttl": redis.ttl(key), "value": readers[kind](key)} for key, kind in kinds.items()
    }


def restore(redis, dumped):
    for key, entry in dumped.items():
        kind, value = entry["type"], entry["value"]
        if kind == "string":
            redis.set(key, value.encode(TEXT))
        elif kind == "hash":
            redis.hset(key, mapping={name.encode(TEXT): inner.encode(TEXT) for name, inner in value.items()})
        elif kind == "list":
            redis.rpush(key, *(inner.encode(TEXT) for inner in value))
        else:
            redis.zadd(key, {name.encode(TEXT): score for name, score in value.items()})
        if entry["ttl"] > 0:
            redis.expire(key, entry["ttl"])
