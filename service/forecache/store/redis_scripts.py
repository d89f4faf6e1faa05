"""The Lua that Redis runs. A script does not roll back, so each checks everything before it writes.

A full Redis refuses a script only if its first write may take memory. Those that must work then begin with another.
"""

# Of one deployment. ARGV begins with the lease's token and the count of writes that its owner has seen acknowledged.
_KEYS = "local meta, lease, log, blobs = unpack(KEYS)\n"
_FENCE = _KEYS + "if redis.call('HGET', meta, 'token') ~= ARGV[1] then return 'fenced' end\n"
# A store that has gone back stops counting, so that later writes cannot hide it from the next renewal.
_COUNT = """
    if tonumber(redis.call('HGET', meta, 'writes') or 0) < tonumber(ARGV[2]) then return 0 end
    return redis.call('HINCRBY', meta, 'writes', 1)"""

ACQUIRE = f"""{_KEYS}
    local identity = redis.call('HGET', meta, 'identity')
    for i = 6, #ARGV do if ARGV[i] == identity then redis.call('UNLINK', unpack(KEYS)) end end
    if ARGV[5] == '0' and redis.call('HEXISTS', meta, 'sequence') == 0 then return false end
    local holder = redis.call('GET', lease)
    if holder and holder ~= ARGV[3] then return {{holder}} end
    local time = redis.call('TIME')
    local epoch = math.max(time[1] * 1000 + math.floor(time[2] / 1000), (redis.call('HGET', meta, 'epoch') or 0) + 1)
    redis.call('PEXPIRE', lease, ARGV[4])
    redis.call('HSET', meta, 'token', ARGV[1], 'epoch', string.format('%.0f', epoch), 'writes', 1)
    redis.call('HSETNX', meta, 'identity', string.sub(redis.sha1hex(ARGV[1]), 1, 16))
    redis.call('SET', lease, ARGV[3], 'PX', ARGV[4])
    return {{ARGV[3], epoch, redis.call('HGET', meta, 'identity')}}"""
RECLAIM = f"""{_KEYS}
    if redis.call('HGET', meta, 'token') == ARGV[1] then return false end
    if tonumber(redis.call('HGET', meta, 'epoch') or 0) >= tonumber(ARGV[5]) then return 'fenced' end
    redis.call('PEXPIRE', lease, ARGV[4])
    redis.call('HSET', meta, 'token', ARGV[1], 'epoch', ARGV[5], 'identity', ARGV[6], 'writes', 0)
    redis.call('SET', lease, ARGV[3], 'PX', ARGV[4])"""
RELEASE = _FENCE + "redis.call('DEL', lease) redis.call('HDEL', meta, 'token')"
APPEND = f"""{_FENCE}
    local head = redis.call('HGET', meta, 'digest') or ''
    if head ~= ARGV[#ARGV - 1] then
        if head ~= ARGV[3] then return 'diverged' end
        for i = 4, #ARGV, 3 do redis.call('XADD', log, ARGV[i] .. '-0', 'digest', ARGV[i + 1], 'data', ARGV[i + 2]) end
        redis.call('HSET', meta, 'sequence', ARGV[#ARGV - 2], 'digest', ARGV[#ARGV - 1])
    end {_COUNT}"""
REPLACE_LOG = f"""{_FENCE}
    redis.call('UNLINK', log)
    redis.call('XADD', log, ARGV[3] .. '-0', 'digest', ARGV[4], 'data', ARGV[5])
    redis.call('HSET', meta, 'sequence', ARGV[3], 'digest', ARGV[4]) {_COUNT}"""
TRIM = _FENCE + "redis.call('XTRIM', log, 'MINID', ARGV[3])"
PUT_BLOB = _FENCE + "redis.call('HSET', blobs, ARGV[3], ARGV[4])" + _COUNT
DROP_BLOBS = _FENCE + "for i = 3, #ARGV do redis.call('HDEL', blobs, ARGV[i]) end"
DELETE = _FENCE + "redis.call('UNLINK', unpack(KEYS))"

# Of many deployments: two keys, a token and a holder for each. Returns each one's count of writes, or -1 if fenced.
RENEW = """
    local counts = {}
    for i = 1, #KEYS, 2 do
        local token, writes = unpack(redis.call('HMGET', KEYS[i], 'token', 'writes'))
        if token == ARGV[i + 1] and redis.call('PEXPIRE', KEYS[i + 1], ARGV[1]) == 0 then
            redis.call('SET', KEYS[i + 1], ARGV[i + 2], 'PX', ARGV[1])
        end
        counts[#counts + 1] = token == ARGV[i + 1] and tonumber(writes or 0) or -1
    end
    return counts"""

# Returns the replica's expiry as it was (if it had not passed) and as it is now, and the replicas that are alive.
ATTEND = """
    local time = redis.call('TIME')
    local now = time[1] + time[2] / 1e6
    redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
    redis.call('ZREMRANGEBYSCORE', KEYS[1], now + 60, '+inf')
    local before = redis.call('ZSCORE', KEYS[1], ARGV[1])
    redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
    return {before, redis.call('ZSCORE', KEYS[1], ARGV[1]), redis.call('ZRANGEBYSCORE', KEYS[1], now + 0.01, '+inf')}"""

# ARGV is how many tombstones to keep, and then scores and members to add.
ADD_TOMBSTONES = """
    redis.call('ZREMRANGEBYRANK', KEYS[1], 0, -ARGV[1] - 1)
    for i = 2, #ARGV, 2 do redis.call('ZADD', KEYS[1], 'NX', ARGV[i], ARGV[i + 1]) end
    redis.call('ZREMRANGEBYRANK', KEYS[1], 0, -ARGV[1] - 1)"""
