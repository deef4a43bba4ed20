#!lua
-- Writes one commit whole, or not at all. Lua has no rollback, so every check comes first.
-- KEYS: the head, the outbox, then each other hash that is written.
-- ARGV: epoch; commit number; its messages, if any; then two JSON lists. One has the channel and
--       text of each reply. The other has, for each hash, the fields and values to set and the
--       fields to delete.
local head = redis.call('HMGET', KEYS[1], 'epoch', 'commit')
if head[1] ~= ARGV[1] then
  return 'fenced'
end
if head[2] == ARGV[2] then
  -- Sent again after a lost answer.
  return 'done'
end
if tonumber(head[2] or '0') + 1 ~= tonumber(ARGV[2]) then
  return 'fenced'
end
for index = 2, #KEYS do
  local kind = redis.call('TYPE', KEYS[index])['ok']
  if kind ~= 'hash' and kind ~= 'none' then
    return 'not a hash: ' .. KEYS[index]
  end
end
local replies, writes = cjson.decode(ARGV[4]), cjson.decode(ARGV[5])

local function call_with(command, key, arguments)
  -- Lua's stack holds only so many.
  for first = 1, #arguments, 1000 do
    redis.call(command, key, unpack(arguments, first, math.min(first + 999, #arguments)))
  end
end

for index, rows in ipairs(writes) do
  call_with('HSET', KEYS[index + 1], rows[1])
  call_with('HDEL', KEYS[index + 1], rows[2])
end
if ARGV[3] ~= '' then
  redis.call('HSET', KEYS[2], ARGV[2], ARGV[3])
end
redis.call('HSET', KEYS[1], 'commit', ARGV[2])
for _, reply in ipairs(replies) do
  redis.pcall('PUBLISH', reply[1], reply[2])
end
return 'done'
