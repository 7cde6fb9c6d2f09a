package variable

import (
	"strings"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

// headers reaches the headers of one message. Host and the fields that frame
// the body are not among a message's fields, but VCL expects to find them there.
type headers struct {
	fields  func(*task.Task) *message.Header
	request func(*task.Task) *message.Request // nil for a response
}

func requestHeaders(request func(*task.Task) *message.Request) *headers {
	return &headers{request: request, fields: func(t *task.Task) *message.Header { return &request(t).Header }}
}

var responseHeaders = &headers{fields: func(t *task.Task) *message.Header { return t.Response.Header }}

// variable returns the variable for one header.
func (h *headers) variable(row Variable, name string) *Variable {
	row.Name, row.headers = strings.TrimSuffix(row.Name, "*")+name, nil

	switch lower := strings.ToLower(name); {
	case lower == "host" && h.request != nil:
		row.Access = h.host()
	case lower == "content-length", lower == "transfer-encoding":
		row.Access = h.framing(lower == "content-length").ignoresSet()
		row.Ignored = "the cache frames each body itself"
	default:
		row.Access = h.field(name)
	}

	return &row
}

// field reads the first of several lines with one name, and replaces or removes them all.
func (h *headers) field(name string) Access {
	fields := h.fields

	access := Access{
		Value: lang.Expr{Type: lang.String, Text: func(t *task.Task) (string, bool) { return fields(t).Lookup(name) }},
		Clear: func(t *task.Task) { fields(t).Delete(name) },
		Field: &lang.Field{Name: name, Header: fields},
	}

	return access.setsLine(func(t *task.Task, value string) { fields(t).Set(name, value) })
}

func (h *headers) host() Access {
	request := h.request

	access := Access{
		Value: lang.Expr{Type: lang.String, Text: func(t *task.Task) (string, bool) {
			host := request(t).Host
			return host, host != ""
		}},
		Clear: func(t *task.Task) { request(t).Host = "" },
	}

	return access.setsLine(func(t *task.Task, value string) { request(t).Host = value })
}

// framing reads Content-Length, or else Transfer-Encoding.
func (h *headers) framing(length bool) Access {
	return Access{Value: lang.Expr{Type: lang.String, Text: func(t *task.Task) (string, bool) {
		switch size, hasBody := h.bodySize(t); {
		case !hasBody || length == (size == message.UnknownLength):
			return "", false
		case length:
			return t.Client.Text.Number(size), true
		default:
			return "chunked", true
		}
	}}}
}

func (h *headers) bodySize(t *task.Task) (size int64, hasBody bool) {
	if h.request == nil {
		return t.Response.Size, t.Step&(task.Synth|task.BackendError) == 0 && message.AllowsBody(t.Response.WireStatus())
	}

	request := h.request(t)

	return request.BodyLength, request.Body != nil
}
