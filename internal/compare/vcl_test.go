//go:build linux

package main

import "testing"

func TestEveryBackendIsPointedAtTheOrigin(t *testing.T) {
	const (
		source = `backend a {.port="80"; .host = "a.example"; .host_header = "a"; } backend b { .path = "/b"; } set req.http.host = "c";`
		origin = `.host = "127.0.0.1"; .port = "3000";`
		want   = `backend a { ` + origin + ` .host_header = "a"; } backend b { ` + origin + ` } set req.http.host = "c";`
	)

	if got, err := pointAtOrigin(source, "127.0.0.1:3000"); got != want || err != nil {
		t.Errorf("got %s, %v", got, err)
	}

	for _, refused := range []string{"vcl 4.1;", source + "\n" + `include "more.vcl";`} {
		if _, err := pointAtOrigin(refused, "127.0.0.1:3000"); err == nil {
			t.Errorf("accepted %s", refused)
		}
	}
}
