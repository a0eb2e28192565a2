import java.io.File;
import java.io.FileOutputStream;
import java.io.OutputStream;
import java.net.InetAddress;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.MiniDFSCluster;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.server.MiniYARNCluster;

/** HDFS and YARN on loopback, until killed. Writes their settings to conf/ in the working folder, then prints "ready". */
public class MiniHadoop {
  private static final String LOOPBACK = InetAddress.getLoopbackAddress().getHostAddress();

  public static void main(String[] arguments) throws Exception {
    Configuration settings = new YarnConfiguration();
    settings.set(MiniDFSCluster.HDFS_MINIDFS_BASEDIR, new File("hdfs").getAbsolutePath());
    for (String daemon : new String[] {"resourcemanager", "nodemanager"}) {
      settings.set("yarn." + daemon + ".hostname", LOOPBACK);
      settings.set("yarn." + daemon + ".bind-host", LOOPBACK);
    }
    settings.set("yarn.scheduler.capacity.root.queues", "default");
    settings.set("yarn.scheduler.capacity.root.default.capacity", "100");
    settings.set("yarn.scheduler.capacity.maximum-am-resource-percent", "1");
    settings.set("yarn.nodemanager.disk-health-checker.enable", "false");
    settings.set("yarn.minicluster.yarn.nodemanager.resource.memory-mb", "8192");
    settings.set("yarn.resourcemanager.nodemanagers.heartbeat-interval-ms", "200");

    MiniDFSCluster hdfs = new MiniDFSCluster.Builder(settings).build();
    hdfs.waitActive();
    MiniYARNCluster yarn = new MiniYARNCluster("yarn", 1, 1, 1);
    yarn.init(settings);
    yarn.start();
    yarn.waitForNodeManagersToConnect(60_000);

    Configuration forClients = new Configuration(yarn.getConfig());
    // The mini cluster's own mapping is in a jar that clients lack.
    forClients.set("net.topology.node.switch.mapping.impl", "org.apache.hadoop.net.ScriptBasedMapping");
    new File("conf").mkdir();
    for (String name : new String[] {"core-site.xml", "yarn-site.xml"}) {
      try (OutputStream file = new FileOutputStream(new File("conf", name))) {
        forClients.writeXml(file);
      }
    }
    System.out.println("ready at " + hdfs.getURI());
    Thread.currentThread().join();
  }
}
