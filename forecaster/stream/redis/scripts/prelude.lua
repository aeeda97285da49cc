-- Every script begins with this. ARGV[1] gives the name and length of each list in KEYS and in the rest of ARGV.
local function named(values, lengths, taken)
  local lists = {}
  for _, entry in ipairs(lengths) do
    local list = {}
    for i = 1, entry[2] do
      list[i] = values[taken + i]
    end
    lists[entry[1]], taken = list, taken + entry[2]
  end
  return lists
end
local lengths = cjson.decode(ARGV[1])
local keys, args = named(KEYS, lengths[1], 0), named(ARGV, lengths[2], 1)

-- Lua can unpack only some thousands of values at once.
local function send(command, key, values)
  for first = 1, #values, 2000 do
    redis.call(command, key, unpack(values, first, math.min(first + 1999, #values)))
  end
end

