package proxy_test

import (
	"bufio"
	"compress/gzip"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"mse/pkg/engine"
)

// A gzip body is described again when it is complete. By then its request's memory serves other requests.
func TestAFillKeepsItsTagsAfterItsRequestHasEnded(t *testing.T) {
	const program = `vcl 4.1;
		import ykey;
		sub vcl_backend_response { ykey.add_key("page" + bereq.url); }`

	path := filepath.Join(t.TempDir(), "main.vcl")
	if err := os.WriteFile(path, []byte(program), 0o600); err != nil {
		t.Fatal(err)
	}

	proceed := make(chan struct{})

	server := start(t, func(writer http.ResponseWriter, request *http.Request) {
		if request.URL.Path != "/slow" {
			return
		}

		writer.Header().Set("Content-Encoding", "gzip")
		writer.Header().Set("Vary", "Accept-Encoding")
		http.NewResponseController(writer).Flush()
		<-proceed
		gzip.NewWriter(writer).Close()
	}, fmt.Sprintf("vcl = %q", path))

	client := dial(t, server)
	responses := bufio.NewReader(client)

	head := func(target string) http.Header {
		fmt.Fprintf(client, "HEAD %s HTTP/1.1\r\nHost: pages\r\n\r\n", target)

		response, err := http.ReadResponse(responses, &http.Request{Method: http.MethodHead})
		if err != nil {
			t.Fatal(err)
		}

		return response.Header
	}

	// The first requests let the reused buffers grow to their final size.
	for _, target := range []string{"/a", "/b", "/c", "/slow", "/next", "/last"} {
		head(target)
	}

	close(proceed)
	eventually(t, "the body is stored", func() bool { return head("/slow").Get("Content-Length") != "" })

	if count, err := server.PurgeTags([]string{"page/slow"}, engine.Hard); count != 1 || err != nil {
		t.Errorf("the purge found %d objects: %v", count, err)
	}
}
