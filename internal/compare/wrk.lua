-- The arguments are "measure" or "verify", and then a path and the file with its body for each object.
-- wrk is much slower with a request or a response function, so each is defined only if it is needed.

local threads = {}
wrong_bodies = 0

function setup(thread)
  table.insert(threads, thread)
end

function init(arguments)
  local requests, known_bodies = {}, {}

  for index = 2, #arguments, 2 do
    local file = assert(io.open(arguments[index + 1], "rb"))
    known_bodies[file:read("*a")] = true
    file:close()

    table.insert(requests, wrk.format("GET", arguments[index]))
  end

  if #requests > 1 then
    request = function() return requests[math.random(#requests)] end
  end

  if arguments[1] == "verify" then
    response = function(status, headers, body)
      if status ~= 200 or not known_bodies[body] then
        wrong_bodies = wrong_bodies + 1
      end
    end
  end
end

function done(summary, latency)
  local errors = summary.errors

  io.stderr:write(string.format("%d %d %d %d %d %d\n", summary.requests, summary.bytes, summary.duration, latency:percentile(99),
    errors.connect + errors.read + errors.write + errors.status + errors.timeout, threads[1]:get("wrong_bodies")))
end
