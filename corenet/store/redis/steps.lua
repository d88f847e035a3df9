-- All that a process asks of Redis: a list of steps, taken at once. ARGV[1] is the caller, and ARGV[2] the steps.
--
-- corenet:state    version; skip; revision, and horizon, from which on `changed` is complete;
--                  lineage, which ends with the data; epoch, which ends with each run of Redis too
-- corenet:records  text by key          corenet:changed    the revision of each key's last change
-- corenet:seqs     SEQ less the skip    corenet:members    JSON by name       corenet:held:NAME  what one holds

local STATE, RECORDS, CHANGED = 'corenet:state', 'corenet:records', 'corenet:changed'
local SEQS, MEMBERS, HELD = 'corenet:seqs', 'corenet:members', 'corenet:held:'
local REMEMBERED_CHANGES = 2000

local caller = cjson.decode(ARGV[1])
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6

local function map_of(key)
  local list, map = redis.call('HGETALL', key), {}
  for i = 1, #list, 2 do map[list[i]] = list[i + 1] end
  return map
end

local state, members = map_of(STATE), map_of(MEMBERS)
for name, text in pairs(members) do members[name] = cjson.decode(text) end

local function number(field) return tonumber(state[field] or 0) end

local function set(field, value)
  state[field] = value
  redis.call('HSET', STATE, field, value)
end

local function is_alive(member) return member ~= nil and now - member.seen < caller.silence end

local function forget(name)
  members[name] = nil
  redis.call('HDEL', MEMBERS, name)
  redis.call('UNLINK', HELD .. name)
end

local function forget_the_dead()
  for name, member in pairs(members) do
    if now - member.seen > caller.absence and member.process ~= caller.process then forget(name) end
  end
end

local function write_all(key, texts)
  local count = 0
  for field, text in pairs(texts) do
    if text == cjson.null then redis.call('HDEL', key, field) else redis.call('HSET', key, field, text) end
    count = count + 1
  end
  return count
end

local function seq_of(imsi, start) return (redis.call('HGET', SEQS, imsi) or start) + number('skip') end

local function set_seq(imsi, seq) redis.call('HSET', SEQS, imsi, seq - number('skip')) end

local function begin_anew(revision)
  set('revision', revision)
  set('horizon', revision)
  redis.call('DEL', CHANGED)
end

local steps = {}

-- For anyone.

function steps.read()
  local running = {}
  for name, member in pairs(members) do running[name] = is_alive(member) or nil end
  return {records = map_of(RECORDS), seqs = map_of(SEQS), skip = number('skip'), revision = number('revision'),
          running = running}
end

function steps.replace(revision, texts, seqs, skip, lineage)
  if revision ~= number('revision') then return false end
  set('version', caller.version)
  set('lineage', state.lineage or lineage)
  set('skip', skip)
  redis.call('UNLINK', RECORDS, SEQS)
  write_all(RECORDS, texts)
  for imsi, seq in pairs(seqs) do set_seq(imsi, seq) end
  begin_anew(revision + 1)
  return true
end

function steps.join(has_restarted, member, new_id, block, most)
  if has_restarted or not state.epoch then  -- its data may lack the last SEQs
    if state.epoch then set('skip', number('skip') + block) end
    set('version', caller.version)
    set('lineage', state.lineage or new_id)
    set('epoch', new_id)
  end
  forget_the_dead()
  local name = caller.name
  if name == cjson.null then
    name = 1
    while is_alive(members[tostring(name)]) do name = name + 1 end
    name = tostring(name)
  end
  local earlier = members[name]
  local is_known = earlier ~= nil and earlier.process == caller.process
  if not is_known then
    if is_alive(earlier) then return {refusal = 'taken'} end
    forget(name)
  end
  local slots, count = {}, 0
  for other, its in pairs(members) do
    if other ~= name then slots[its.slot], count = true, count + 1 end
  end
  if count >= most then return {refusal = 'full'} end
  if slots[member.slot] then member.slot = 0 end
  while slots[member.slot] do member.slot = member.slot + 1 end
  member.process, member.visit, member.seen = caller.process, caller.visit, now
  redis.call('HSET', MEMBERS, name, cjson.encode(member))
  return {name = name, slot = member.slot, is_known = is_known, epoch = state.epoch}
end

local FOR_ANYONE = {read = true, replace = true, join = true}

-- For a member.

function steps.leave()
  forget(caller.name)
  return true
end

function steps.beat(applied)
  local own, others = members[caller.name], {}
  own.seen, own.applied = now, applied
  redis.call('HSET', MEMBERS, caller.name, cjson.encode(own))
  forget_the_dead()
  for name, member in pairs(members) do
    if name ~= caller.name and is_alive(member) then others[name] = member end
  end
  return {revision = number('revision'), others = others}
end

function steps.position()
  return {lineage = state.lineage, revision = number('revision')}
end

function steps.changes(since)
  local answer = {revision = number('revision'), lineage = state.lineage, skip = number('skip')}
  if since < number('horizon') then
    answer.all = map_of(RECORDS)
  else
    answer.some = {}
    for _, key in ipairs(redis.call('ZRANGEBYSCORE', CHANGED, since + 1, '+inf')) do
      answer.some[key] = redis.call('HGET', RECORDS, key) or cjson.null
    end
  end
  return answer
end

function steps.write(revision, texts, seqs)
  if revision ~= number('revision') then return false end
  for imsi, seq in pairs(seqs) do set_seq(imsi, seq) end
  if write_all(RECORDS, texts) + redis.call('ZCARD', CHANGED) > REMEMBERED_CHANGES then
    begin_anew(revision + 1)
  else
    set('revision', revision + 1)
    for key in pairs(texts) do redis.call('ZADD', CHANGED, revision + 1, key) end
  end
  return true
end

-- Gives back what Redis has lost, unless another member has. What was written to an emptied Redis stays.
function steps.restore(lineage, revision, texts, skip)
  if lineage == state.lineage then
    if revision <= number('revision') then return false end
    redis.call('UNLINK', RECORDS)
  end
  for key, text in pairs(texts) do redis.call('HSETNX', RECORDS, key, text) end
  set('lineage', lineage)
  set('skip', math.max(skip, number('skip')))
  begin_anew(math.max(revision, number('revision')) + 1)
  return true
end

function steps.raise(seqs)
  for imsi, seq in pairs(seqs) do set_seq(imsi, math.max(seq, seq_of(imsi, -math.huge))) end
  return true
end

function steps.scan_seqs(cursor, count)
  local page, seqs = redis.call('HSCAN', SEQS, cursor, 'COUNT', count), {}
  for i = 1, #page[2], 2 do seqs[page[2][i]] = page[2][i + 1] + number('skip') end
  return {cursor = page[1], seqs = seqs}
end

function steps.last(starts)
  local seqs = {}
  for imsi, start in pairs(starts) do seqs[imsi] = seq_of(imsi, start) end
  return seqs
end

function steps.advance(imsi, start, count)
  local seq = seq_of(imsi, start) + count
  set_seq(imsi, seq)
  return seq
end

function steps.resynchronise(imsi, start, usim_seq, modulus, window)
  local ahead = seq_of(imsi, start) % modulus - usim_seq
  if ahead < 0 or ahead >= window then set_seq(imsi, usim_seq) end
  return true
end

function steps.hold(values, clears)
  if clears then redis.call('UNLINK', HELD .. caller.name) end
  write_all(HELD .. caller.name, values)
  return true
end

function steps.find(key)
  local values = {}
  for name, member in pairs(members) do
    if name ~= caller.name and is_alive(member) then values[name] = redis.call('HGET', HELD .. name, key) or nil end
  end
  return values
end

function steps.claim(keys)
  for position, key in ipairs(keys) do
    local is_free = true
    for name in pairs(members) do
      is_free = is_free and (name == caller.name or redis.call('HEXISTS', HELD .. name, key) == 0)
    end
    if is_free then
      redis.call('HSET', HELD .. caller.name, key, '')
      return position - 1
    end
  end
  return cjson.null
end

if number('version') > caller.version then
  return redis.error_reply('NEWER it has format version ' .. number('version') .. ', which is newer than this corenet '
    .. 'reads, ' .. caller.version .. '. It is left as it is; upgrade corenet')
end
local own = members[caller.name]
local is_member = own and own.process == caller.process and own.visit == caller.visit and state.epoch == caller.epoch
local results = {}
for position, step in ipairs(cjson.decode(ARGV[2])) do
  if not (is_member or FOR_ANYONE[step[1]]) then return redis.error_reply('STRANGER it has forgotten this process') end
  results[position] = steps[step[1]](unpack(step, 2))
end
return cjson.encode(results)
