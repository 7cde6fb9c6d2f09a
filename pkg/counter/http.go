package counter

// HTTP counts the proxy's traffic.
type HTTP struct {
	Uptime          Gauge   `name:"uptime" format:"d" help:"Seconds since the server started"`
	ClientRequests  Striped `name:"client_req" help:"Requests received from clients"`
	Hits            Striped `name:"cache_hit" help:"Requests answered from the cache"`
	Misses          Counter `name:"cache_miss" help:"Requests that the cache could not answer by itself"`
	Passes          Counter `name:"s_pass" help:"Requests passed to a backend without the cache"`
	BackendRequests Counter `name:"backend_req" help:"Requests sent to backends"`
	BackendFailures Counter `name:"backend_fail" help:"Requests that a backend did not answer"`
}

func (*HTTP) prefix() string { return "MAIN" }
