package middleware

import (
	"net/http"
	"testing"
)

func TestWithoutKeepAliveTheDefaultBaseKeepsItsDialer(t *testing.T) {
	config := TransportConfig{DisableKeepAlives: true}
	base, _ := config.bases()
	if standard := base.(*http.Transport); !standard.DisableKeepAlives || standard.DialContext == nil {
		t.Errorf("the base is %+v", standard)
	}
	if config.Base = http.DefaultTransport; config.validate() == nil {
		t.Error("it was accepted beside a Base, which would not heed it")
	}
}
