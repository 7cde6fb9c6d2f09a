package scripttest

import (
	"bufio"
	"compress/gzip"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"unicode/utf8"
)

// longestShownBody is how much of a body goes into a transcript.
const longestShownBody = 256 << 10

// expectation is what must hold of a response.
type expectation struct {
	status    int // -1 until a flag says
	headers   []headerPattern
	absent    repeated
	body      bodyFlags
	byteRange string
	gunzip    bool
	cut       bool
	saveAs    string
}

type headerPattern struct {
	name  string
	value *regexp.Regexp
}

func (e *expectation) register(s *script, flags *flag.FlagSet) {
	expectHeader := func(line string) error {
		name, pattern := splitHeader(line)
		e.headers = append(e.headers, headerPattern{name, s.regexp(pattern)})

		return nil
	}

	e.body.register(s, flags)
	flags.IntVar(&e.status, "status", -1, "")
	flags.Func("header", "", expectHeader)
	flags.Func("cache", "", func(pattern string) error { return expectHeader("Cache-Status: " + pattern) })
	flags.Var(&e.absent, "no-header", "")
	flags.StringVar(&e.byteRange, "range", "", "")
	flags.BoolVar(&e.gunzip, "gunzip", false, "")
	flags.BoolVar(&e.cut, "cut", false, "")
	flags.Func("o", "", func(name string) error {
		e.saveAs = s.MkAbs(name)

		return nil
	})
}

// check reads a response to its end, and returns it as text.
func (e *expectation) check(response *http.Response, started *atomic.Int64) (string, error) {
	var head strings.Builder

	fmt.Fprintln(&head, response.Proto, response.Status)
	response.Header.Write(&head)

	shown, got, err := e.readBody(response.Body, started)
	transcript := strings.ReplaceAll(head.String(), "\r\n", "\n") + "\n" + shown

	switch {
	case e.cut && (err == nil || errors.Is(err, io.EOF) || isTimeout(err)):
		err = fmt.Errorf("the connection was not cut, after %v", got)
	case e.cut:
		err = nil
	case err == nil && e.body.isSet:
		err = e.checkBody(response.Request.URL.RequestURI(), got)
	}

	return transcript, errors.Join(e.checkHead(response), err)
}

func isTimeout(err error) bool {
	network, ok := errors.AsType[net.Error](err)

	return ok && network.Timeout()
}

func (e *expectation) readBody(source io.Reader, started *atomic.Int64) (shown string, got digest, err error) {
	body := bufio.NewReader(source)
	if _, err := body.Peek(1); err == nil {
		started.Add(1)
	} else if err != io.EOF {
		return "", digest{}, err
	}

	source = body

	if e.gunzip {
		if source, err = gzip.NewReader(body); err != nil {
			return "", digest{}, err
		}
	}

	file, err := saveTo(e.saveAs)
	if err != nil {
		return "", digest{}, err
	}
	defer file.Close()

	var start prefixWriter

	got, err = digestOf(io.TeeReader(source, io.MultiWriter(file, &start)))
	if got.length > longestShownBody || !utf8.Valid(start) {
		return "[" + got.String() + "]\n", got, err
	}

	return string(start), got, err
}

// prefixWriter keeps the start of what is written to it.
type prefixWriter []byte

func (w *prefixWriter) Write(p []byte) (int, error) {
	*w = append(*w, p[:min(len(p), longestShownBody-len(*w))]...)

	return len(p), nil
}

func (e *expectation) checkHead(response *http.Response) error {
	var failures []error

	want := e.status
	if want < 0 && e.byteRange != "" {
		want = http.StatusPartialContent
	} else if want < 0 {
		want = http.StatusOK
	}

	if want != 0 && response.StatusCode != want {
		failures = append(failures, fmt.Errorf("the status is %d, not %d", response.StatusCode, want))
	}

	for _, header := range e.headers {
		values := response.Header.Values(header.name)
		if len(values) == 0 || !header.value.MatchString(strings.Join(values, ", ")) {
			failures = append(failures, fmt.Errorf("%s is %q, which does not match %s", header.name, values, header.value))
		}
	}

	for _, name := range e.absent {
		if values := response.Header.Values(name); len(values) > 0 {
			failures = append(failures, fmt.Errorf("%s is there, as %q", name, values))
		}
	}

	return errors.Join(failures...)
}

func (e *expectation) checkBody(target string, got digest) error {
	body := e.body.open(target)

	if from, to, isRange := strings.Cut(e.byteRange, "-"); isRange {
		first, firstError := strconv.ParseInt(from, 10, 64)
		last, lastError := strconv.ParseInt(to, 10, 64)

		if err := errors.Join(firstError, lastError); err != nil {
			return err
		}

		body = io.NewSectionReader(body, first, last-first+1)
	}

	want, err := digestOf(body)
	if err == nil && got != want {
		return fmt.Errorf("the body is %v, not %v", got, want)
	}

	return err
}

func saveTo(name string) (*os.File, error) {
	if name == "" {
		name = os.DevNull
	}

	return os.Create(name)
}
