package invalidation

import (
	"slices"
	"testing"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/rules"
)

func TestNamesOutliveTheRequestsThatMadeThem(t *testing.T) {
	config := conf.Default()
	config.Rules = []conf.Rule{{On: conf.OnRequest, URL: `"/" + req.host + req.url`}}

	compiled, err := rules.Compile(config, nil, nil, nil)
	if err != nil {
		t.Fatal(err)
	}

	var found names
	for _, host := range []string{"one", "two", "six"} {
		found.add(compiled, &message.Request{Host: host, Target: "/a"})
	}

	if want := []string{"/a", "/one/a", "/two/a", "/six/a"}; !slices.Equal(found.targets, want) {
		t.Errorf("the targets are %q, want %q", found.targets, want)
	}
}
