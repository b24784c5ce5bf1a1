-- Repeats one form POST, and ends wrk's output with a line of JSON. For a single wrk thread.
local worker

function setup(thread)
  worker = thread
end

function init(arguments)
  wrk.method = "POST"
  wrk.headers["Content-Type"] = "application/x-www-form-urlencoded"
  wrk.headers["Authorization"] = arguments[1]
  wrk.body = arguments[2]
  not_ok, last, before_last = 0, "null", "null"
end

function response(status, _, body)
  if status == 200 then
    last, before_last = body, last
  else
    not_ok = not_ok + 1
  end
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"requests":%d,"microseconds":%d,"p99_microseconds":%d,"not_ok":%d,"unanswered":%d,'
      .. '"last_answers":[%s,%s]}',
    summary.requests, summary.duration, latency:percentile(99), worker:get("not_ok"),
    errors.connect + errors.read + errors.write + errors.timeout,
    worker:get("before_last"), worker:get("last")
  ))
end
