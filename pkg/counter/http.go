package counter

// HTTP counts the proxy's traffic.
type HTTP struct {
	Uptime Gauge `name:"uptime" format:"d" help:"Seconds since the server started"`

	Connections     Gauge    `name:"n_sess" help:"Client connections that are open"`
	Accepted        Counter  `name:"sess_conn" help:"Client connections accepted"`
	Refused         Counter  `name:"sess_dropped" help:"Client connections refused at max_connections or for lack of memory"`
	Overloads       Counter  `name:"s_overload" help:"Requests and handshakes refused because client connections had used up their share of memory_target"`
	ClientRequests  Striped  `name:"client_req" help:"Requests received from clients"`
	GeneralRequests Counter  `name:"client_req_general" help:"Requests that the fast HTTP/1.1 path handed to the general path"`
	Responses       ByStatus `name:"client_resp" help:"Responses sent to clients"`
	BodyBytes       Striped  `name:"s_resp_bodybytes" format:"B" help:"Body bytes sent to clients"`

	Hits        Striped `name:"cache_hit" help:"Requests answered from the cache"`
	GraceHits   Counter `name:"cache_hit_grace" help:"Hits on a stale object"`
	Misses      Counter `name:"cache_miss" help:"Requests that the cache could not answer by itself"`
	HitMisses   Counter `name:"cache_hitmiss" help:"Misses that did not wait for another fetch, because the URL was known to be uncacheable (hit-for-miss)"`
	HitPasses   Counter `name:"cache_hitpass" help:"Requests passed because VCL had marked their URL with return(pass(DURATION)) (hit-for-pass)"`
	Collapsed   Counter `name:"busy_sleep" help:"Times that a request joined another request's fetch"`
	StaleErrors Counter `name:"s_stale_if_error" help:"Stale objects served because a backend failed"`
	Passes      Counter `name:"s_pass" help:"Requests passed to a backend without the cache"`
	Tunnels     Counter `name:"s_pipe" help:"Connections upgraded to another protocol"`
	Synthetic   Counter `name:"s_synth" help:"Synthetic responses, made by policy or for an error"`
	Resumed     Counter `name:"s_resumed" help:"Responses completed from a backend because the stored object was damaged"`
	Cut         Counter `name:"s_cut" help:"Responses cut off because the rest of the body was not available"`

	NotStored ByReason `name:"not_stored" help:"Fetches, passes included, whose response did not enter the cache"`

	BackendRequests    Counter `name:"backend_req" help:"Requests sent to backends"`
	BackendFailures    Counter `name:"backend_fail" help:"Requests that a backend did not answer"`
	BackendConnections Counter `name:"backend_conn" help:"Connections opened to backends"`
	BackendReuses      Striped `name:"backend_reuse" help:"Requests sent on a connection that had been used before"`
	BackendsBusy       Counter `name:"backend_busy" help:"Requests that failed because a backend's max_connections was reached"`
	BackendsUnhealthy  Counter `name:"backend_unhealthy" help:"Requests that failed because every backend for them was sick or drained"`
	BackendRetries     Counter `name:"backend_retry" help:"Requests sent again after a failure"`
	Backends           Gauge   `name:"n_backend" help:"Backends, not counting groups and directors"`
	SickBackends       Gauge   `name:"n_backend_sick" help:"Backends that fail their health probe"`
	NotModified        Counter `name:"fetch_304" help:"Stored objects that a backend revalidated with a 304"`
	FetchResumptions   Counter `name:"fetch_resumed" help:"Times that a body broke off, and the rest was asked for as a range"`
	SlicesFetched      Counter `name:"fetch_slices" help:"Slices of large objects that were fetched"`
	FetchFailures      Counter `name:"fetch_failed" help:"Bodies that a backend did not finish"`

	RuleFailures Counter `name:"rule_fail" help:"Requests for which a rule could not be evaluated"`
	ESIErrors    Counter `name:"esi_errors" help:"ESI includes that were left out"`
}

func (*HTTP) prefix() string { return "MAIN" }
