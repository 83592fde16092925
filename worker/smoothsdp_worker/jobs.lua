-- Every change to a job record, each atomic. ARGV holds the operation's name and its arguments.
-- Times come from this server, so the clocks of the other machines do not matter.

local queued, leases, workers = 'smoothsdp:queued', 'smoothsdp:leases', 'smoothsdp:workers'
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6
local stamp = string.format('%.6f', now)

local function key(id) return 'smoothsdp:job:' .. id end

local function holds(id, token) return redis.call('HGET', key(id), 'token') == token end

local function enqueue(id)
  redis.call('HSET', key(id), 'state', 'queued')
  redis.call('HDEL', key(id), 'token', 'progress')
  redis.call('ZREM', leases, id)
  redis.call('ZADD', queued, stamp, id)
end

local function finish(id, ...)
  redis.call('HSET', key(id), 'finished_at', stamp, ...)
  redis.call('HDEL', key(id), 'token')
  redis.call('ZREM', leases, id)
  redis.call('PUBLISH', 'smoothsdp:ended', id)
end

-- Returns whether the job is queued again.
local function retry(id, max_attempts, failure)
  if tonumber(redis.call('HGET', key(id), 'losses') or 0) + 1 >= tonumber(max_attempts) then
    finish(id, 'state', 'failed', 'error', failure)
    return false
  end
  redis.call('HINCRBY', key(id), 'losses', 1)
  enqueue(id)
  return true
end

local operations = {}

function operations.create(id, ...)
  redis.call('HSET', key(id), 'id', id, 'attempts', 0, 'created_at', stamp, ...)
  enqueue(id)
  return redis.call('HGETALL', key(id))
end

function operations.claim(id, token, lease)
  if redis.call('HGET', key(id), 'state') ~= 'queued' then return false end
  redis.call('HSET', key(id), 'state', 'running', 'token', token, 'heartbeat_at', stamp,
    'progress', '{"phase":"starting"}')
  redis.call('HSETNX', key(id), 'started_at', stamp)
  redis.call('HINCRBY', key(id), 'attempts', 1)
  redis.call('ZREM', queued, id)
  redis.call('ZADD', leases, now + lease, id)
  return true
end

function operations.heartbeat(id, token, lease, ...)
  if not holds(id, token) then return false end
  redis.call('HSET', key(id), 'heartbeat_at', stamp, ...)
  redis.call('ZADD', leases, now + lease, id)
  return true
end

-- Also true when this attempt has finished the job already: the first reply may have been lost.
function operations.finish(id, token, ...)
  if holds(id, token) then finish(id, 'finished_by', token, ...) end
  return redis.call('HGET', key(id), 'finished_by') == token
end

function operations.hand_back(id, token)
  if not holds(id, token) then return false end
  enqueue(id)
  return true
end

function operations.retry(id, token, max_attempts, failure)
  return holds(id, token) and retry(id, max_attempts, failure)
end

-- Returns the jobs that need a new message: those whose lease ran out, and those whose message is
-- lost. Messages are taken in order, so when more jobs wait than messages, the oldest lost theirs.
function operations.recover(queue, grace, max_attempts, failure)
  local missing = redis.call('ZCARD', queued) - redis.call('LLEN', queue)
  local ids = redis.call('ZRANGEBYSCORE', queued, 0, now - grace, 'LIMIT', 0, math.max(missing, 0))
  for _, id in ipairs(ids) do enqueue(id) end
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', leases, 0, now)) do
    if retry(id, max_attempts, failure) then table.insert(ids, id) end
  end
  return ids
end

function operations.announce(name, seconds)
  redis.call('ZADD', workers, now + seconds, name)
  redis.call('ZREMRANGEBYSCORE', workers, 0, now)
end

function operations.workers() return redis.call('ZRANGEBYSCORE', workers, now, '+inf') end

return operations[ARGV[1]](unpack(ARGV, 2))
