package counter

// Backend counts for one origin server, under the names that Varnish has for the same counters.
// With a single backend every miss updates these, so they are striped.
type Backend struct {
	Probes    Gauge        `name:"happy" format:"b" help:"The results of the last 64 health probes, with the latest in the lowest bit; absent without a probe"`
	Drained   Gauge        `name:"drained" help:"1 while the backend is drained"`
	Active    StripedGauge `name:"conn" help:"Fetches in progress, each of which has a connection or waits for one"`
	Requests  Striped      `name:"req" help:"Requests sent"`
	Responses ByStatus     `name:"beresp" help:"Responses received"`
	Failures  Counter      `name:"fail" help:"Requests that the backend did not answer"`
	Busy      Counter      `name:"busy" help:"Requests that failed because max_connections was reached"`
	Unhealthy Counter      `name:"unhealthy" help:"Requests that failed because the backend, and every other member of its group, was sick or drained"`

	RequestHeadBytes  Striped `name:"bereq_hdrbytes" format:"B" help:"Bytes of request heads sent"`
	RequestBodyBytes  Striped `name:"bereq_bodybytes" format:"B" help:"Bytes of request bodies sent"`
	ResponseHeadBytes Striped `name:"beresp_hdrbytes" format:"B" help:"Bytes of response heads received"`
	ResponseBodyBytes Striped `name:"beresp_bodybytes" format:"B" help:"Bytes of response bodies received"`
}

const backendPrefix = "VBE"

// activeProgram stands where Varnish names the VCL program that a backend belongs to. Collectors
// expect a name there, and know this one as the program that was loaded at the start.
const activeProgram = "boot"

func (*Backend) prefix() string { return backendPrefix }
