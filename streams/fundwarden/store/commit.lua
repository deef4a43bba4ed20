#!lua
-- Writes one commit whole, or not at all. Lua has no rollback, so every check comes first.
-- KEYS: the head, then each hash that is written.
-- ARGV: epoch, commit number, count of replies; channel and text of each reply;
--       then key index, field and value of each write, where an empty value deletes.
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

local first_write = 4 + 2 * tonumber(ARGV[3])
for index = first_write, #ARGV, 3 do
  local key = KEYS[tonumber(ARGV[index])]
  if ARGV[index + 2] == '' then
    redis.call('HDEL', key, ARGV[index + 1])
  else
    redis.call('HSET', key, ARGV[index + 1], ARGV[index + 2])
  end
end
redis.call('HSET', KEYS[1], 'commit', ARGV[2])
for index = 4, first_write - 1, 2 do
  redis.pcall('PUBLISH', ARGV[index], ARGV[index + 1])
end
return 'done'
