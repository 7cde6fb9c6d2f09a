package variable

import (
	"slices"
	"strings"

	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
	"mse/pkg/proxy/internal/vcl/task"
)

// Varnish passes a body through a list of filters. Here there is no such list, so
// it is made from the switches that there are, and turned back into them.

func fetchFilters(t *task.Task) string {
	treatment, header := &t.Fetch.Treatment, *t.Response.Header
	gzipped := semantics.IsGzipped(header)
	endsGzipped := gzipped && !treatment.Gunzip || treatment.Gzip && (gzipped || !header.Has("Content-Encoding"))

	var filters []string

	unpacked := gzipped && (treatment.Gunzip || treatment.ESI)
	if unpacked {
		filters = append(filters, "gunzip")
	}

	switch {
	case treatment.ESI && endsGzipped:
		filters = append(filters, "esi_gzip")
	case treatment.ESI:
		filters = append(filters, "esi")
	case gzipped && !unpacked:
		filters = append(filters, "testgunzip")
	case endsGzipped:
		filters = append(filters, "gzip")
	}

	return strings.Join(filters, " ")
}

func setFetchFilters(t *task.Task, list string) {
	has, treatment := readFilters(t, list, "gunzip", "testgunzip", "gzip", "esi", "esi_gzip"), &t.Fetch.Treatment

	treatment.Gunzip = has("gunzip")
	treatment.Gzip = has("gzip") || has("esi_gzip")
	treatment.ESI = has("esi") || has("esi_gzip")
}

func deliveryFilters(t *task.Task) string {
	if t.Step != task.Deliver {
		return ""
	}

	var filters []string

	if isPage(t) && !t.Req.NoESI {
		filters = append(filters, "esi")
	}

	if t.Client.Reply.Traits.Has(meta.Gzipped) && !semantics.AcceptsGzip(req(t).Header) {
		filters = append(filters, "gunzip")
	}

	if req(t).Header.Has("Range") {
		filters = append(filters, "range")
	}

	return strings.Join(filters, " ")
}

func setDeliveryFilters(t *task.Task, list string) {
	has := readFilters(t, list, "esi", "gunzip", "range")

	if t.Req.NoESI = !has("esi"); !has("range") {
		req(t).Header.Delete("Range")
	}
}

// readFilters returns a test for the filters in a list. One that is not known fails the step.
func readFilters(t *task.Task, list string, known ...string) (has func(string) bool) {
	filters := strings.Fields(list)

	for _, filter := range filters {
		if !slices.Contains(known, filter) {
			t.Failf("there is no filter %.40q", filter)
		}
	}

	return func(filter string) bool { return slices.Contains(filters, filter) }
}
