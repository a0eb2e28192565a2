import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.sparkproject.connect.grpc.ForwardingServerCallListener.SimpleForwardingServerCallListener;
import org.sparkproject.connect.grpc.Metadata;
import org.sparkproject.connect.grpc.ServerCall;
import org.sparkproject.connect.grpc.ServerCallHandler;
import org.sparkproject.connect.grpc.ServerInterceptor;
import org.sparkproject.connect.grpc.Status;

/** Has a Spark Connect server refuse caches, changes of settings and timed triggers to the user "serverless". */
public class Serverless implements ServerInterceptor {
  private static final Pattern REFUSED =
      Pattern.compile("^ *(persist \\{|set \\{|processing_time_interval:)", Pattern.MULTILINE);

  @Override
  public <Request, Response> ServerCall.Listener<Request> interceptCall(
      ServerCall<Request, Response> call, Metadata headers, ServerCallHandler<Request, Response> next) {
    return new SimpleForwardingServerCallListener<Request>(next.startCall(call, headers)) {
      private boolean isRefused;

      @Override
      public void onMessage(Request request) {
        String text = request.toString();
        Matcher found = REFUSED.matcher(text);
        isRefused = text.contains("user_id: \"serverless\"") && found.find();
        if (!isRefused) {
          super.onMessage(request);
          return;
        }
        String what = found.group(1).startsWith("processing") ? "Trigger type ProcessingTime" : found.group(1);
        call.close(Status.INVALID_ARGUMENT.withDescription(what + " is not supported on serverless"), new Metadata());
      }

      @Override
      public void onHalfClose() {
        if (!isRefused) {
          super.onHalfClose();
        }
      }
    };
  }
}
