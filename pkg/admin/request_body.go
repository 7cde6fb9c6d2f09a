package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
)

// smallRequestBytes is how much of a body a connection may read without waiting at the bodyGate.
const smallRequestBytes = 8 << 10

// bodyGate admits one large request at a time. A decoded request takes several times its length in
// memory, so large requests on all connections at once would exceed a small memory_target.
type bodyGate chan struct{}

func newBodyGate() bodyGate { return make(bodyGate, 1) }

// read returns a request's body. The caller must call done after it has answered, even after an error.
func (gate bodyGate) read(w http.ResponseWriter, r *http.Request) (body []byte, done func(), err error) {
	done = func() {}
	limited := http.MaxBytesReader(w, r.Body, maxRequestBytes)

	if body, err = io.ReadAll(io.LimitReader(limited, smallRequestBytes)); err != nil || len(body) < smallRequestBytes {
		return body, done, readProblem(err)
	}

	if r.ContentLength > maxRequestBytes {
		return nil, done, readProblem(&http.MaxBytesError{Limit: maxRequestBytes})
	}

	gate <- struct{}{}

	// Restart the read timeout, as the wait was not the client's fault. If that fails, the old deadline stays.
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(readTimeout))

	whole := bytes.NewBuffer(body)
	whole.Grow(int(max(r.ContentLength, 0)))
	_, err = whole.ReadFrom(limited)

	return whole.Bytes(), func() { <-gate }, readProblem(err)
}

func readProblem(err error) error {
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		err = fmt.Errorf("%w: the limit is %d bytes, so send long lists in several requests", err, maxRequestBytes)
	}

	if err != nil {
		return Refusal(fmt.Errorf("cannot read the request: %w", err))
	}

	return nil
}

// tagList decodes into a slice of the right size. Growing one to a few hundred
// thousand tags would leave four times that size as garbage.
type tagList []string

func (t *tagList) UnmarshalJSON(data []byte) error {
	tags := make([]string, 0, bytes.Count(data, []byte(`"`))/2)
	err := json.Unmarshal(data, &tags)
	*t = tags

	return err
}

// loggedRequest returns the value to log for a request: its JSON, or only its length if it is large.
func loggedRequest(request any, length int) any {
	if length >= smallRequestBytes {
		return fmt.Sprintf("%d bytes", length)
	}

	encoded, _ := json.Marshal(request) // what was decoded can be encoded

	return json.RawMessage(encoded)
}
