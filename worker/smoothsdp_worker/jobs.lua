-- Every change to a job record, each atomic. ARGV holds the operation's name and its arguments.
-- Times come from this server, so the clocks of the other machines do not matter.

-- A replica's records may be stale, so even reading is refused there. This changes nothing.
local write = redis.pcall('DEL', 'smoothsdp:nothing')
if type(write) == 'table' and string.find(write.err, 'READONLY') then
  return redis.error_reply('READONLY this server is a replica')
end

-- Sorted sets of ids, by the time at which each was queued, ends its pause, loses its lease,
-- expires, has its artifacts removed, or has its webhook called.
local queued, paused, leases = 'smoothsdp:queued', 'smoothsdp:paused', 'smoothsdp:leases'
local expiry, trash, deliveries = 'smoothsdp:expiry', 'smoothsdp:trash', 'smoothsdp:deliveries'
-- Sorted sets of workers, by the time until which each is ready, or stands down with an excuse.
local workers, excuses = 'smoothsdp:workers', 'smoothsdp:excuses'
-- The ready workers that have no job, and the keys of the parcels on offer, by the time until which.
local free, offers = 'smoothsdp:free', 'smoothsdp:offers'
local counts, mark = 'smoothsdp:counts', 'smoothsdp:mark'

local longest_pause = 60
-- A lease that is lost along with Redis is not held against the job. That has a limit, in case it
-- is the job that brings the whole machine down.
local most_outages = 10

local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6
local stamp = string.format('%.6f', now)

local function key(id) return 'smoothsdp:job:' .. id end
local function history(id) return 'smoothsdp:history:' .. id end
local function listing(owner, state) return 'smoothsdp:list:' .. owner .. ':' .. state end
local function get(id, field) return redis.call('HGET', key(id), field) end
local function holds(id, token) return get(id, 'token') == token end
local function count(name, by) redis.call('HINCRBYFLOAT', counts, name, by or 1) end

local function is_visible(id, owner)
  return get(id, 'owner') == owner and (tonumber(get(id, 'expires_at')) or math.huge) > now
end

-- A histogram whose buckets end at the powers of 4.
local function observe(name, seconds)
  local power = math.ceil(math.log(math.max(seconds, 1e-9)) / math.log(4))
  count(string.format('%s:%d', name, math.max(power, -4)))
  count(name .. ':sum', seconds)
end

-- Moves a job between the lists of its states. With no state, it is in none.
local function set_state(id, state)
  local owner, old = get(id, 'owner'), get(id, 'state')
  redis.call('ZREM', queued, id)
  redis.call('ZREM', paused, id)
  redis.call('ZREM', leases, id)
  redis.call('HDEL', key(id), 'delay')
  redis.call('DEL', history(id))
  if old then
    redis.call('ZREM', listing(owner, old), id)
    count('jobs:' .. old, -1)
  end
  if state then
    redis.call('HSET', key(id), 'state', state)
    redis.call('ZADD', listing(owner, state), get(id, 'number'), id)
    count('jobs:' .. state)
  end
end

local function finish(id, state, ...)
  set_state(id, state)
  redis.call('HSET', key(id), 'finished_at', stamp, ...)
  redis.call('HDEL', key(id), 'token', 'checkpoint')
  local lifetime, started_at = tonumber(get(id, 'lifetime')), get(id, 'started_at')
  if lifetime > 0 then
    redis.call('HSET', key(id), 'expires_at', string.format('%.6f', now + lifetime))
    redis.call('ZADD', expiry, get(id, 'expires_at'), id)
  end
  if get(id, 'webhook_url') then redis.call('ZADD', deliveries, now, id) end
  count('ended:' .. state)
  if started_at then observe('run', now - started_at) end
  redis.call('PUBLISH', 'smoothsdp:ended', id)
end

-- Returns whether the job is queued. A cancelled one is so only to have its checkpoint certified,
-- and then it goes first.
local function enqueue(id)
  local is_cancelled = get(id, 'cancel_requested')
  redis.call('HDEL', key(id), 'token', 'progress')
  if is_cancelled and not get(id, 'checkpoint') then
    finish(id, 'cancelled')
    return false
  end
  set_state(id, 'queued')
  redis.call('ZADD', queued, is_cancelled and 0 or stamp, id)
  return true
end

local function retry(id, max_attempts, failure)
  count('losses')
  if redis.call('HINCRBY', key(id), 'losses', 1) < tonumber(max_attempts) then
    return enqueue(id)
  end
  finish(id, 'failed', 'error', failure)
  return false
end

-- It changes with each restart or failover. A managed server may not tell it.
local function server_id()
  local facts = redis.pcall('INFO', 'server')
  return type(facts) == 'string' and string.match(facts, 'run_id:(%w+)') or ''
end

local function was_lost_with_redis(id)
  local earlier = get(id, 'server')
  return earlier and earlier ~= server_id()
    and redis.call('HINCRBY', key(id), 'outages', 1) <= most_outages
end

local function remove(id, seconds_until_sweep)
  local idempotency = get(id, 'idempotency')
  if idempotency and redis.call('GET', idempotency) == id then redis.call('DEL', idempotency) end
  set_state(id, nil)
  redis.call('ZREM', listing(get(id, 'owner'), 'all'), id)
  redis.call('ZREM', expiry, id)
  redis.call('ZREM', deliveries, id)
  redis.call('DEL', key(id))
  redis.call('ZADD', trash, now + seconds_until_sweep, id)
  redis.call('PUBLISH', 'smoothsdp:ended', id)
end

-- The earlier job of this idempotency key, 'full' if the owner may queue no more, or else false.
local function obstacle(owner, idempotency, max_queued)
  local earlier = redis.call('GET', idempotency)
  if earlier and is_visible(earlier, owner) then return redis.call('HGETALL', key(earlier)) end
  return redis.call('ZCARD', listing(owner, 'queued')) >= tonumber(max_queued) and 'full'
end

local operations = {obstacle = obstacle}

-- Until its record exists, a job's artifacts count as trash, so a crash leaves nothing for good.
function operations.reserve(id, owner, idempotency, max_queued, seconds)
  local found = obstacle(owner, idempotency, max_queued)
  if not found then redis.call('ZADD', trash, now + seconds, id) end
  return found
end

function operations.create(id, owner, idempotency, max_queued, ...)
  local found = obstacle(owner, idempotency, max_queued)
  if found then return found end
  if (tonumber(redis.call('ZSCORE', trash, id)) or 0) <= now then return 'late' end
  -- This must be the first write: on a full disk, `serve` refuses new jobs by denying it.
  local number = redis.pcall('HINCRBY', 'smoothsdp:numbers', owner, 1)
  if type(number) == 'table' then return string.find(number.err, 'ACL') and 'no room' or number end
  redis.call('HSET', key(id), 'id', id, 'owner', owner, 'number', number, 'attempts', 0,
    'created_at', stamp, ...)
  if idempotency ~= '' then
    redis.call('SET', idempotency, id)
    redis.call('HSET', key(id), 'idempotency', idempotency)
  end
  redis.call('ZREM', trash, id)
  redis.call('ZADD', listing(owner, 'all'), number, id)
  enqueue(id)
  return redis.call('HGETALL', key(id))
end

function operations.get(id, owner)
  return is_visible(id, owner) and redis.call('HGETALL', key(id))
end

-- Returns the number to go on from, or 0 at the end, and then the records.
function operations.page(owner, state, before, size)
  local ids = redis.call('ZREVRANGEBYSCORE', listing(owner, state), '(' .. before, 0,
    'LIMIT', 0, size + 1)
  local page = {#ids > tonumber(size) and get(ids[#ids - 1], 'number') or 0}
  for k = 1, math.min(#ids, size) do
    if is_visible(ids[k], owner) then table.insert(page, redis.call('HGETALL', key(ids[k]))) end
  end
  return page
end

-- Returns whether the job needs a message.
function operations.cancel(id)
  local state = get(id, 'state')
  if state ~= 'queued' and state ~= 'running' then return false end
  local is_new = redis.call('HSETNX', key(id), 'cancel_requested', 1) == 1
  return is_new and state == 'queued' and enqueue(id)
end

function operations.delete(id, seconds_until_sweep)
  if get(id, 'state') then remove(id, seconds_until_sweep) end
end

-- Returns the ids whose artifacts are due to be removed.
function operations.collect(most)
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', expiry, 0, now, 'LIMIT', 0, most)) do
    if not get(id, 'state') or redis.call('ZSCORE', deliveries, id) then
      redis.call('ZREM', expiry, id) -- The end of the delivery puts it back.
    else
      remove(id, 0)
    end
  end
  return redis.call('ZRANGEBYSCORE', trash, 0, now, 'LIMIT', 0, most)
end

function operations.sweep_later(id, seconds) redis.call('ZADD', trash, 'XX', now + seconds, id) end

function operations.claim(id, token, lease, worker)
  if get(id, 'state') ~= 'queued' then return false end
  set_state(id, 'running')
  redis.call('HSET', key(id), 'token', token, 'heartbeat_at', stamp, 'server', server_id(),
    'worker', worker, 'progress', '{"phase":"starting"}')
  if redis.call('HSETNX', key(id), 'started_at', stamp) == 1 then
    observe('wait', now - get(id, 'created_at'))
  end
  redis.call('ZADD', leases, now + lease, id)
  return {redis.call('HINCRBY', key(id), 'attempts', 1), get(id, 'checkpoint') or '',
    get(id, 'cancel_requested') or ''}
end

function operations.heartbeat(id, token, lease, sample, ...)
  if not holds(id, token) then return 'lost' end
  redis.call('HSET', key(id), 'heartbeat_at', stamp, 'server', server_id(), ...)
  redis.call('ZADD', leases, now + lease, id)
  if sample ~= '' then redis.call('RPUSH', history(id), sample) end
  return get(id, 'cancel_requested') and 'cancelled' or 'held'
end

-- Also true when this attempt has finished the job already: the first reply may have been lost.
function operations.finish(id, token, state, ...)
  if holds(id, token) then finish(id, state, 'finished_by', token, ...) end
  return get(id, 'finished_by') == token
end

function operations.hand_back(id, token) return holds(id, token) and enqueue(id) end

function operations.retry(id, token, max_attempts, failure)
  return holds(id, token) and retry(id, max_attempts, failure)
end

-- The pause doubles each time. Returns false, as the job needs no message until that is over.
function operations.postpone(id, token, delay)
  if not holds(id, token) then return false end
  redis.call('HINCRBY', key(id), 'attempts', -1)
  if enqueue(id) then
    local pause = math.min(2 ^ (redis.call('HINCRBY', key(id), 'pauses', 1) - 1), longest_pause)
    redis.call('ZREM', queued, id)
    redis.call('ZADD', paused, now + pause, id)
    redis.call('HSET', key(id), 'delay', delay)
  end
  return false
end

-- Returns the jobs that need a new message: those whose lease or pause ran out, and those whose
-- message is lost. Messages are taken in order, so when more jobs wait than messages, the oldest
-- lost theirs.
function operations.recover(queue, grace, max_attempts, failure)
  local missing = redis.call('ZCARD', queued) - redis.call('LLEN', queue)
  local ids = redis.call('ZRANGEBYSCORE', queued, 0, now - grace, 'LIMIT', 0, math.max(missing, 0))
  for _, id in ipairs(ids) do enqueue(id) end
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', leases, 0, now)) do
    local is_queued
    if was_lost_with_redis(id) then is_queued = enqueue(id)
    else is_queued = retry(id, max_attempts, failure) end
    if is_queued then table.insert(ids, id) end
  end
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', paused, 0, now)) do
    redis.call('ZREM', paused, id)
    -- A part of an earlier release leaves the id here when it claims, ends or deletes the job.
    if get(id, 'state') == 'queued' and enqueue(id) then table.insert(ids, id) end
  end
  return ids
end

function operations.announce(name, seconds, seen, excuse, is_free)
  local is_ready = excuse == '' and seen == (redis.call('HGET', mark, 'name') or '')
  if is_ready then redis.call('ZADD', workers, now + seconds, name) end
  if excuse ~= '' or seconds + 0 == 0 then redis.call('ZREM', workers, name) end
  if is_ready and is_free == '1' then redis.call('ZADD', free, now + seconds, name)
  else redis.call('ZREM', free, name) end
  for _, each in ipairs(redis.call('ZRANGE', excuses, 0, -1)) do
    if string.sub(each, 1, #name + 1) == name .. ' ' then redis.call('ZREM', excuses, each) end
  end
  if excuse ~= '' then redis.call('ZADD', excuses, now + seconds, name .. ' ' .. excuse) end
  for _, set in ipairs({workers, excuses, free, offers}) do
    redis.call('ZREMRANGEBYSCORE', set, 0, now)
  end
end

function operations.excuses() return redis.call('ZRANGEBYSCORE', excuses, now, '+inf') end

function operations.workers() return redis.call('ZRANGEBYSCORE', workers, now, '+inf') end

-- The mark of the artifact store; see marks.py.

-- It is renewed each hour, so that no rule of a bucket that expires old files can remove it.
function operations.mark()
  local name, made_at, doubted = unpack(redis.call('HMGET', mark, 'name', 'made_at', 'doubted'))
  return {name, doubted or (name and now > made_at + 3600)}
end

function operations.replace_mark(old, new, forgets_workers)
  if (redis.call('HGET', mark, 'name') or '') ~= old then return false end
  redis.call('DEL', mark)
  redis.call('HSET', mark, 'name', new, 'made_at', stamp)
  if forgets_workers == '1' then redis.call('DEL', workers) end
  return true
end

-- A store that holds a mark which is younger than the job cannot be a copy from before the job.
function operations.miss_problem(id, seen)
  local name, made_at = unpack(redis.call('HMGET', mark, 'name', 'made_at'))
  if name ~= seen then return false end
  local is_sure = made_at + 0 > (get(id, 'created_at') or now) + 0
  if not is_sure then redis.call('HSET', mark, 'doubted', 1) end
  return is_sure
end

function operations.some_unfinished_jobs()
  local ids = {}
  for _, set in ipairs({queued, paused, leases}) do
    for _, id in ipairs(redis.call('ZRANGE', set, -3, -1)) do table.insert(ids, id) end
  end
  return ids
end

-- The parcels of exact searches; see parcels/loans.py.

-- The record of a loan whose lender has died is gone after this time.
local loan_lifetime = 60

local function loan(parcel) return 'smoothsdp:loan:' .. parcel end
local function a_job_waits() return redis.call('ZCARD', queued) > 0 end

local function stage_of(parcel)
  local id, token, stage = unpack(redis.call('HMGET', loan(parcel), 'job', 'token', 'stage'))
  return id and holds(id, token) and stage or 'void'
end

function operations.offer(id, token, parcel, seconds)
  redis.call('HSET', loan(parcel), 'job', id, 'token', token, 'stage', 'offered')
  redis.call('EXPIRE', loan(parcel), loan_lifetime)
  redis.call('ZADD', offers, now + seconds, parcel)
end

-- A message stands for any offer, so there need never be more messages than offers.
function operations.market(id, token, queue, ...)
  local market = {0, 0}
  if holds(id, token) and not a_job_waits() then
    local others, offered = 0, redis.call('ZCOUNT', offers, now, '+inf')
    for _, name in ipairs(redis.call('ZRANGEBYSCORE', free, now, '+inf')) do
      if name ~= get(id, 'worker') then others = others + 1 end
    end
    market = {math.max(others - offered, 0), math.max(offered - redis.call('LLEN', queue), 0)}
  end
  for _, parcel in ipairs({...}) do
    table.insert(market, {stage_of(parcel), redis.call('HGET', loan(parcel), 'borrower') or ''})
  end
  return market
end

function operations.recall(parcel)
  if stage_of(parcel) == 'taken' then redis.call('HSET', loan(parcel), 'stage', 'recalled') end
end

function operations.settle(parcel, outcome)
  redis.call('ZREM', offers, parcel)
  if redis.call('DEL', loan(parcel)) == 1 then count('parcels:' .. outcome) end
end

function operations.borrow(worker)
  if a_job_waits() then return false end
  for _, parcel in ipairs(redis.call('ZRANGEBYSCORE', offers, now, '+inf')) do
    redis.call('ZREM', offers, parcel)
    if stage_of(parcel) == 'offered' then
      redis.call('HSET', loan(parcel), 'stage', 'taken', 'borrower', worker)
      return {redis.call('HGET', loan(parcel), 'job'), parcel}
    end
  end
  return false
end

function operations.may_go_on(parcel) return stage_of(parcel) == 'taken' and not a_job_waits() end

function operations.give_back(parcel, stage, seconds)
  count('parcel_seconds', seconds)
  if stage_of(parcel) == 'void' then return false end
  redis.call('HSET', loan(parcel), 'stage', stage)
  return true
end

-- The deliveries of webhooks. One that has a message is `called` until a courier begins it.

function operations.due_deliveries(queue, held, most)
  local room = math.max(most - redis.call('LLEN', queue), 0)
  local ids = {}
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', deliveries, 0, now, 'LIMIT', 0, room)) do
    if get(id, 'state') then
      redis.call('ZADD', deliveries, now + held, id)
      redis.call('HSET', key(id), 'called', 1)
      table.insert(ids, id)
    else
      redis.call('ZREM', deliveries, id) -- An API of an earlier release has deleted the job.
    end
  end
  return ids
end

function operations.begin_delivery(id, held)
  if redis.call('HDEL', key(id), 'called') == 0 then return false end
  redis.call('ZADD', deliveries, now + held, id)
  redis.call('HINCRBY', key(id), 'webhook_attempts', 1)
  redis.call('HDEL', key(id), 'webhook_next_attempt_at')
  return redis.call('HGETALL', key(id))
end

function operations.end_delivery(id, state, failure, pause, patience)
  local old = get(id, 'webhook_state')
  if not old or (old ~= 'pending' and state ~= 'delivered') then return old or 'deleted' end
  if state == 'pending' and now > get(id, 'finished_at') + patience then state = 'failed' end
  redis.call('HDEL', key(id), 'called', 'webhook_error', 'webhook_next_attempt_at')
  redis.call('HSET', key(id), 'webhook_state', state)
  if failure ~= '' then redis.call('HSET', key(id), 'webhook_error', failure) end
  count('webhook_calls:' .. state)
  if state == 'pending' then
    redis.call('ZADD', deliveries, now + pause, id)
    redis.call('HSET', key(id), 'webhook_next_attempt_at', string.format('%.6f', now + pause))
    return state
  end
  redis.call('ZREM', deliveries, id)
  if state == 'delivered' then redis.call('HSET', key(id), 'webhook_delivered_at', stamp) end
  if get(id, 'expires_at') then redis.call('ZADD', expiry, get(id, 'expires_at'), id) end
  return state
end

return operations[ARGV[1]](unpack(ARGV, 2))
