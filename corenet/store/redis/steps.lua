-- All that a process asks of Redis: a list of steps, taken at once. ARGV[1] is the caller, and ARGV[2] the steps.
-- Redis serves nobody else meanwhile, so each step is small. What is large goes in batches and comes in pages.
--
-- corenet:records  text by key          corenet:changed    the revision of each key's last change
-- corenet:seqs     SEQ less the skip    corenet:members    JSON by name       corenet:held:NAME  what one holds
-- corenet:staged:PROCESS  the batches of a change that may never be committed
-- corenet:pending         those of a committed change that are still to be applied
-- corenet:state    version; skip
--                  revision, which counts changes; horizon, from which on `changed` is complete
--                  lineage, which ends with the data; edition, the time of the change that made the records what they are
--                  epoch, which ends whenever data may have been lost; since, cause: when and why it began
--                  found, began: the newest edition from before the epoch that is here, and the revision that it has
--                  lost, a key that nobody has given back yet
--                  run, writes, size:KEY, sized: what `loss` compares

local STATE, RECORDS, CHANGED = 'corenet:state', 'corenet:records', 'corenet:changed'
local SEQS, MEMBERS, HELD = 'corenet:seqs', 'corenet:members', 'corenet:held:'
local STAGED, PENDING = 'corenet:staged:', 'corenet:pending'
local REMEMBERED_CHANGES, STAGING_TIME = 2000, 60
local PAGE_ROWS, PAGE_SIZE = 500, 262144
local BUSY = 'busy'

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
  if value then redis.call('HSET', STATE, field, value) elseif state[field] then redis.call('HDEL', STATE, field) end
  state[field] = value
end

local function info(section, field) return string.match(redis.call('INFO', section), field .. ':(%S+)') end

local function policy_of_eviction() return info('memory', 'maxmemory_policy') or '' end

local function is_alive(member) return member ~= nil and now - member.seen < caller.silence end

local function put(name, member)
  members[name] = member
  redis.call('HSET', MEMBERS, name, cjson.encode(member))
end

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
  for field, text in pairs(texts) do
    if text == cjson.null then redis.call('HDEL', key, field) else redis.call('HSET', key, field, text) end
  end
end

local has_written = false

local function seq_of(imsi, start) return (redis.call('HGET', SEQS, imsi) or start) + number('skip') end

local function set_seq(imsi, seq)
  has_written = true
  redis.call('HSET', SEQS, imsi, seq - number('skip'))
end

local function forget_changes()
  set('horizon', number('revision'))
  redis.call('UNLINK', CHANGED)
end

-- Noticing a loss. It is checked before every list of steps, so a missing SEQ is never taken for an unused one.

local function sizes()
  local all = {[CHANGED] = redis.call('ZCARD', CHANGED), [PENDING] = redis.call('LLEN', PENDING)}
  for _, key in ipairs({RECORDS, SEQS, MEMBERS}) do all[key] = redis.call('HLEN', key) end
  for name in pairs(members) do all[HELD .. name] = redis.call('HLEN', HELD .. name) end
  return all
end

-- An earlier corenet keeps no sizes, and changes the revision at each start.
local function is_sized() return state.sized ~= nil and number('sized') == number('revision') end

local function note_sizes(before, are_all_new)
  local after = sizes()
  for key, size in pairs(after) do
    if are_all_new or size ~= before[key] then set('size:' .. key, size > 0 and size or nil) end
  end
  for field in pairs(state) do
    if field:sub(1, 5) == 'size:' and not after[field:sub(6)] then set(field, nil) end
  end
  if not is_sized() then set('sized', number('revision')) end
end

-- In words, and the key if only a process that was running can make it good.
local function loss(present, run)
  local function has_shrunk(key) return is_sized() and present[key] < number('size:' .. key) end
  if not state.version and present[RECORDS] + present[SEQS] > 0 then return 'it has lost ' .. STATE, STATE end
  for _, key in ipairs({RECORDS, PENDING, SEQS}) do
    if has_shrunk(key) then return 'it has lost data of ' .. key, key end
  end
  if not state.epoch or caller.is_stranger then return nil end
  if state.run ~= run then return 'it has restarted' end
  if state.epoch == caller.epoch and number('writes') < caller.writes then return 'it has gone back to older data' end
  for key in pairs(present) do
    if has_shrunk(key) then return 'it has lost data of ' .. key end
  end
end

-- No process is a member of the new epoch, so each joins again and gives back what it knows.
local function begin_epoch(cause, lost, run)
  local id = redis.sha1hex(caller.process .. run .. clock[1] .. clock[2]):sub(1, 16)
  if state.epoch then set('skip', number('skip') + caller.block) end  -- the last SEQs may be missing
  set('version', caller.version)
  set('lineage', state.lineage or id)
  set('epoch', id)
  set('since', now)
  set('cause', cause)
  set('run', run)
  if lost == PENDING or (lost == RECORDS and redis.call('EXISTS', PENDING) == 1) then
    redis.call('UNLINK', PENDING)  -- that change cannot be completed, and nobody has seen it, so it is undone
    lost = RECORDS
    set('edition', 0)
  end
  if state.lost ~= RECORDS then set('lost', lost or state.lost) end
  set('found', state.lost == RECORDS and -1 or number('edition'))
  set('began', number('revision'))
  forget_changes()
end

-- Changes of the records.

local function apply(text)
  local batch = cjson.decode(text)
  has_written = true
  write_all(RECORDS, batch.rows)
  for imsi, seq in pairs(batch.seqs) do set_seq(imsi, seq) end
  return batch
end

-- Whoever wants the records applies a batch instead while there is one. So no change shows in part, or waits for its author.
local function is_busy()
  local batch = redis.call('LPOP', PENDING)
  if batch then apply(batch) end
  return batch
end

local function remember_change(rows)
  for key in pairs(rows) do redis.call('ZADD', CHANGED, number('revision'), key) end
  local last = redis.call('ZREVRANGE', CHANGED, REMEMBERED_CHANGES, REMEMBERED_CHANGES, 'WITHSCORES')[2]
  if last then
    set('horizon', last)
    redis.call('ZREMRANGEBYSCORE', CHANGED, '-inf', last)
  end
end

local function anyone_runs()
  for _, member in pairs(members) do
    if is_alive(member) then return true end
  end
  return false
end

local run
local steps = {}

-- For anyone.

function steps.position()
  if is_busy() then return BUSY end
  local skip = number('skip') + (state.run and state.run ~= run and caller.block or 0)
  return {epoch = state.epoch or '', revision = number('revision'), lineage = state.lineage or '', skip = skip,
          edition = number('edition'), found = number('found'), began = number('began'), lost = state.lost or false,
          is_in_use = anyone_runs(), policy = caller.is_stranger and policy_of_eviction()}
end

-- The position, with the rows that have changed since a revision if they are known and fit a page.
function steps.changes(since)
  local answer, rows, size = steps.position(), {}, 0
  if answer == BUSY or since < number('horizon') then return answer end
  for _, key in ipairs(redis.call('ZRANGEBYSCORE', CHANGED, since + 1, '+inf')) do
    local text = redis.call('HGET', RECORDS, key)
    rows[key], size = text or cjson.null, size + #(text or '')
    if size > 2 * PAGE_SIZE then return answer end
  end
  answer.rows = rows
  return answer
end

-- All but the profiles. An earlier corenet has stored each in one row, which may take a script too long to look at.
function steps.scan(cursor)
  if is_busy() then return BUSY end
  local rows, size = {}, 0
  for _ = 1, PAGE_ROWS / 16 do  -- not until the page is full, since a hash that was just emptied is mostly gaps
    local page = redis.call('HSCAN', RECORDS, cursor, 'MATCH', '[^p]*', 'COUNT', 16)
    for i = 1, #page[2], 2 do rows[page[2][i]], size = page[2][i + 1], size + #page[2][i + 1] end
    cursor = page[1]
    if cursor == '0' or size >= PAGE_SIZE then break end
  end
  return {cursor = cursor, rows = rows}
end

function steps.scan_seqs(cursor)
  local page, seqs = redis.call('HSCAN', SEQS, cursor, 'COUNT', PAGE_ROWS), {}
  for i = 1, #page[2], 2 do seqs[page[2][i]] = page[2][i + 1] + number('skip') end
  return {cursor = page[1], seqs = seqs, skip = number('skip')}
end

function steps.stage(place, batch)
  local key = STAGED .. caller.process
  if place == 0 then redis.call('UNLINK', key) end
  redis.call('RPUSH', key, batch)
  redis.call('EXPIRE', key, STAGING_TIME)
  return true
end

-- Makes the staged batches and the last one a change, unless another has come first.
function steps.commit(epoch, revision, staged, last, options)
  local key, restored = STAGED .. caller.process, options.restored
  if is_busy() then return BUSY end
  if epoch ~= (state.epoch or '') or revision ~= number('revision') or (caller.is_stranger and anyone_runs())
    or (staged > 0 and redis.call('LLEN', key) ~= staged) then
    redis.call('UNLINK', key)
    return false
  end
  has_written = true
  set('revision', revision + 1)
  set('edition', math.max(number('edition') + 1, math.floor(now * 1000)))
  if restored then
    set('lineage', restored.lineage)
    set('found', restored.edition)
    set('began', restored.is_merged and -1 or revision + 1)
    if not restored.is_merged then set('edition', restored.edition) end
  elseif caller.is_stranger then
    set('version', caller.version)
    set('lineage', state.lineage or caller.process)
    set('skip', options.skip)
    set('lost', nil)
  end
  if staged == 0 then
    remember_change(apply(last).rows)
  else
    redis.call('RENAME', key, PENDING)
    redis.call('PERSIST', PENDING)
    redis.call('RPUSH', PENDING, last)
    forget_changes()
  end
  return {edition = number('edition')}
end

-- Those who were running when the epoch began count as alive from then on, so that they are waited for.
local function expect(name, member)
  if (members[name] or {}).epoch == state.epoch then return end
  member.seen, member.epoch = math.max(member.seen or 0, number('since')), nil
  if is_alive(member) then put(name, member) end
end

local function refusal_of_a_newcomer(policy)
  if policy:sub(1, 7) == 'allkeys' then return {refusal = 'evicts', policy = policy} end
  for name, member in pairs(members) do expect(name, member) end
  for _, member in pairs(members) do
    if is_alive(member) and member.given ~= state.epoch then return {refusal = 'mending'} end
  end
  if state.lost then return {refusal = 'lost', key = state.lost} end
end

-- `others` is null for a newcomer, and else the members that the caller has last seen.
function steps.join(member, others, most, may_be_first)
  local is_newcomer, policy = others == cjson.null, policy_of_eviction()
  redis.call('UNLINK', STAGED .. caller.process)
  if is_newcomer then
    local refusal = refusal_of_a_newcomer(policy)
    if refusal or not (state.epoch or may_be_first) then return refusal or {refusal = 'empty'} end
  end
  if not state.epoch then begin_epoch('it was found empty', nil, run) end
  if not is_newcomer and caller.epoch ~= state.epoch then
    for name, other in pairs(others) do expect(name, other) end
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
    if is_alive(earlier) and earlier.epoch == state.epoch then return {refusal = 'taken'} end
    forget(name)
  end
  local slots, count = {}, 0
  for other, its in pairs(members) do
    if other ~= name then slots[its.slot], count = true, count + 1 end
  end
  if count >= most then return {refusal = 'full'} end
  if slots[member.slot] then member.slot = 0 end
  while slots[member.slot] do member.slot = member.slot + 1 end
  member.process, member.visit, member.seen, member.epoch = caller.process, caller.visit, now, state.epoch
  member.given, member.applied = is_newcomer and state.epoch or nil, -1
  put(name, member)
  return {name = name, slot = member.slot, is_known = is_known, epoch = state.epoch, cause = state.cause,
          policy = policy}
end

local FOR_A_STRANGER = {position = true, changes = true, scan = true, scan_seqs = true, stage = true, commit = true}

-- For a member.

function steps.leave()
  forget(caller.name)
  return true
end

function steps.beat(report)
  local own, others = members[caller.name], {}
  for field, value in pairs(report) do own[field] = value end
  own.seen = now
  put(caller.name, own)
  forget_the_dead()
  for name, member in pairs(members) do
    if name ~= caller.name and is_alive(member) then others[name] = member end
  end
  return {revision = number('revision'), skip = number('skip'), others = others}
end

function steps.given_back()
  members[caller.name].given = state.epoch
  put(caller.name, members[caller.name])
  set('lost', nil)
  return true
end

function steps.raise_skip(skip)
  set('skip', math.max(skip, number('skip')))
  return true
end

-- Each is a SEQ and a start. Without a start, a missing counter counts for nothing.
function steps.raise(floors)
  local seqs = {}
  for imsi, floor in pairs(floors) do
    seqs[imsi] = math.max(floor[1], seq_of(imsi, floor[2] or -math.huge))
    set_seq(imsi, seqs[imsi])
  end
  return seqs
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
  if ahead >= 0 and ahead < window then return false end
  set_seq(imsi, usim_seq)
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
local may_ask, id = pcall(info, 'server', 'run_id')
if not (may_ask and id) then
  return redis.error_reply('DENIED it does not answer INFO, by which a restart is noticed; give its user +info')
end
run = id

local before, was_sized = sizes(), is_sized()
local cause, lost = loss(before, run)
if cause then
  begin_epoch(cause, lost, run)
  note_sizes(before, true)
  before, was_sized = sizes(), true
end

local own = members[caller.name]
local is_member = own and own.process == caller.process and own.visit == caller.visit and state.epoch == caller.epoch
local results = {}
for position, step in ipairs(cjson.decode(ARGV[2])) do
  if not (is_member or step[1] == 'join' or (caller.is_stranger and FOR_A_STRANGER[step[1]])) then
    local why = not state.epoch and 'it has been emptied' or state.epoch ~= caller.epoch and state.cause
    return redis.error_reply('STRANGER ' .. (why or 'it has forgotten this process'))
  end
  results[position] = steps[step[1]](unpack(step, 2))
end
if has_written then set('writes', number('writes') + 1) end
if state.version and (has_written or not caller.is_stranger) then note_sizes(before, not was_sized) end
return cjson.encode({state.epoch or '', number('writes'), results})
