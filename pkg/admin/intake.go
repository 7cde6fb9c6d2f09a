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

// smallRequestBytes is how much of a body any connection may hold at any time.
const smallRequestBytes = 8 << 10

// intake lets one large request in at a time. Decoded, a request takes several times
// its length, and all connections together would exceed a small memory_target.
type intake chan struct{}

func newIntake() intake { return make(intake, 1) }

// read returns a request's body. The caller calls done once it has answered, also
// after an error.
func (turn intake) read(w http.ResponseWriter, r *http.Request) (body []byte, done func(), err error) {
	done = func() {}
	limited := http.MaxBytesReader(w, r.Body, maxRequestBytes)

	if body, err = io.ReadAll(io.LimitReader(limited, smallRequestBytes)); err != nil || len(body) < smallRequestBytes {
		return body, done, readProblem(err)
	}

	if r.ContentLength > maxRequestBytes {
		return nil, done, readProblem(&http.MaxBytesError{Limit: maxRequestBytes})
	}

	turn <- struct{}{}

	// The wait was not the client's fault. If this fails, the first deadline holds.
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(readTimeout))

	whole := bytes.NewBuffer(body)
	whole.Grow(int(max(r.ContentLength, 0)))
	_, err = whole.ReadFrom(limited)

	return whole.Bytes(), func() { <-turn }, readProblem(err)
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

// loggedRequest shows a request as JSON in both formats of the log, unless it is large.
func loggedRequest(request any, length int) any {
	if length >= smallRequestBytes {
		return fmt.Sprintf("%d bytes", length)
	}

	encoded, _ := json.Marshal(request) // what was decoded can be encoded

	return json.RawMessage(encoded)
}
